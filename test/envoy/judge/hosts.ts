/** Upstream hosts on loopback that answer from a script, and note what they were sent. */
import { once } from "node:events";
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import { constants, createServer as createHttp2Server, createSecureServer } from "node:http2";
import { createServer as createHttpsServer } from "node:https";
import { type AddressInfo, createServer as createTcpServer, type Server, type Socket } from "node:net";
import { buffer } from "node:stream/consumers";
import type { TLSSocket, TlsOptions } from "node:tls";
import { fieldsOf, type Headers } from "./messages.ts";

interface Written {
  status?: number;
  headers?: Headers;
  body?: string | Buffer;
  trailers?: Record<string, string>;
}

/** Ways to answer badly. */
const FAULTS = {
  hang: () => {},
  close: (reply: ServerResponse) => reply.socket?.destroy(),
  garbage: (reply: ServerResponse) => reply.socket?.end("this is not HTTP\r\n\r\n"),
  stall: (reply: ServerResponse) => reply.writeHead(200, { "content-length": 10 }).write("half"),
  cut: (reply: ServerResponse) => reply.socket?.end("HTTP/1.1 200 OK\r\ncontent-length: 10\r\n\r\nhalf"),
  refuse_stream: (reply: ServerResponse) => closeStream(reply, constants.NGHTTP2_REFUSED_STREAM),
  reset_stream: (reply: ServerResponse) => closeStream(reply, constants.NGHTTP2_INTERNAL_ERROR),
};

function closeStream(reply: ServerResponse, code: number) {
  (reply as unknown as import("node:http2").Http2ServerResponse).stream.close(code);
}

/** A number is a status. `hold` answers 200 once the scenario releases it. */
export type Answer = number | Written | keyof typeof FAULTS | "hold";

export interface HostScript {
  /** One for each request; the last one repeats. */
  answers?: Answer[];
  /** `refusing` has no open port; `silent` takes connections and never speaks. */
  kind?: "http2" | "refusing" | "silent";
  tls?: TlsOptions;
  /** The status of /health, until the scenario changes it. To a gRPC check, 200 is SERVING. */
  health?: number;
  /** What the file calls it, in place of its address. */
  name?: string;
  priority?: number;
  weight?: number;
  /** Makes a body that is not text fit to compare. */
  read?(body: Buffer): string;
}

export interface Seen {
  method: string;
  path: string;
  version: string;
  headers: Headers;
  body: string;
  trailers?: Headers;
  /** The header names as they were spelled. */
  names: string[];
  tls?: { serverName: string | undefined; client: string | undefined };
}

export class ScriptedHost {
  readonly script: HostScript;
  /** A refusing host keeps its port bound on another loopback address, so that nobody takes it. */
  readonly address: string;
  port = 0;
  seen: Seen[] = [];
  firstCheck: Seen | undefined;
  health = 200;
  #held: ServerResponse[] = [];
  readonly #server: Server;
  readonly #sockets = new Set<Socket>();

  constructor(script: HostScript) {
    this.script = script;
    this.address = script.kind === "refusing" ? "127.0.0.9" : "127.0.0.1";
    this.#server = this.#createServer();
    this.#server.on("connection", (socket) => {
      this.#sockets.add(socket);
      socket.on("error", () => {}).on("close", () => this.#sockets.delete(socket));
    });
    this.#server.on("upgrade", (request, socket, head) => this.#echo(request, socket, head));
    this.rewind();
  }

  async open() {
    await once(this.#server.listen(0, "127.0.0.1"), "listening");
    this.port = (this.#server.address() as AddressInfo).port;
    return this;
  }

  release() {
    for (const reply of this.#held.splice(0)) write(reply, {});
  }

  /** Back to the start of the script, for the next proxy. */
  rewind() {
    for (const socket of this.#sockets) socket.destroy();
    this.seen = [];
    this.firstCheck = undefined;
    this.health = this.script.health ?? 200;
    this.#held = [];
  }

  close() {
    this.rewind();
    this.#server.close();
  }

  #createServer(): Server {
    const { kind, tls } = this.script;
    // A request that is cut short has nobody to answer.
    const serve = (request: unknown, reply: unknown) =>
      this.#serve(request as IncomingMessage, reply as ServerResponse).catch(() => {});
    if (kind === "silent") return createTcpServer();
    if (kind === "http2") return tls ? createSecureServer(tls, serve) : createHttp2Server(serve);
    const options = { keepAliveTimeout: 0, maxHeaderSize: 1 << 20, ...tls };
    return tls ? createHttpsServer(options, serve) : createServer(options, serve);
  }

  async #serve(request: IncomingMessage, reply: ServerResponse) {
    const seen = note(request, (this.script.read ?? String)(await buffer(request)));
    if (request.url === "/health") {
      this.firstCheck ??= seen;
      return write(reply, { status: this.health });
    }
    if (request.url === "/grpc.health.v1.Health/Check") {
      this.firstCheck ??= seen;
      return write(reply, {
        headers: { "content-type": "application/grpc" },
        body: `\0\0\0\0\x02\x08${this.health === 200 ? "\x01" : "\x02"}`,
        trailers: { "grpc-status": "0" },
      });
    }
    const answer = this.#next(seen);
    if (answer === "hold") this.#held.push(reply);
    else if (typeof answer === "string") FAULTS[answer](reply);
    else write(reply, typeof answer === "number" ? { status: answer } : answer);
  }

  #next(seen: Seen): Answer {
    const { answers = [200] } = this.script;
    return answers[Math.min(this.seen.push(seen), answers.length) - 1] as Answer;
  }

  #echo(request: IncomingMessage, socket: Socket, head: Buffer) {
    const answer = this.#next(note(request, ""));
    if (answer !== 101) return void socket.write(`HTTP/1.1 ${answer} No\r\ncontent-length: 2\r\n\r\nno`);
    socket.write(
      `HTTP/1.1 101 Switching Protocols\r\nconnection: upgrade\r\nupgrade: ${request.headers.upgrade}\r\n\r\n`,
    );
    socket.write(head);
    socket.pipe(socket);
  }
}

function note(request: IncomingMessage, body: string): Seen {
  const { method = "", url = "", httpVersion, rawHeaders } = request;
  const socket = request.socket as TLSSocket;
  return {
    method,
    path: url,
    version: httpVersion,
    ...fieldsOf(rawHeaders),
    ...(request.rawTrailers.length > 0 && { trailers: fieldsOf(request.rawTrailers).headers }),
    body,
    ...(socket.encrypted && {
      tls: {
        serverName: socket.servername || undefined,
        client: socket.getPeerCertificate().subject?.CN as string,
      },
    }),
  };
}

function write(
  reply: ServerResponse,
  { status = 200, headers, body = `status ${status}`, trailers }: Written,
) {
  const bodiless = status === 204 || status === 304;
  const framed = bodiless || trailers !== undefined || headers?.["transfer-encoding"] !== undefined;
  reply.writeHead(status, { ...(framed ? {} : { "content-length": Buffer.byteLength(body) }), ...headers });
  if (trailers !== undefined) reply.addTrailers(trailers);
  reply.end(bodiless ? undefined : body);
}
