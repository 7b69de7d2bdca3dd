/** The fleets' clients, good and bad. The ledger hears of every request. */
import { once } from "node:events";
import { Agent, type ClientRequest, type IncomingMessage, request } from "node:http";
import { type ClientHttp2Session, connect as connectHttp2 } from "node:http2";
import { connect, type Socket } from "node:net";
import type { Fleet } from "./fleets.ts";
import { now } from "./lag.ts";
import type { Ledger, Outcome } from "./ledger.ts";
import type { Subject } from "./subject.ts";

export interface Result {
  id: string;
  ok: boolean;
  /** Why weir answered by itself, if it did. */
  cause: string | undefined;
  tookMs: number;
}

interface Manner {
  method?: string;
  headers?: Record<string, string | number>;
  /** Sends the request, in place of ending it at once. */
  write?: (outgoing: ClientRequest, leave: () => void) => void;
  /** Resolves when the client starts to read a 200. */
  reads?: (id: string) => Promise<unknown>;
}

/** Their number shares no factor with that of the hosts, so each host gets them all. */
const ENDPOINTS = ["cart", "menu", "news", "shop"];
const PATIENCE_MS = 60_000;
const causeIn = (text: unknown) => /details="(\w+)"/.exec(String(text))?.[1];

export class Callers {
  readonly #subject: Subject;
  readonly #ledger: Ledger;
  readonly #agent = new Agent({ keepAlive: true });
  readonly #session: ClientHttp2Session;
  readonly #turns = { web: 0, rpc: 0 };
  #ids: string[] = [];

  constructor(subject: Subject, ledger: Ledger) {
    this.#subject = subject;
    this.#ledger = ledger;
    this.#session = connectHttp2(subject.grpcUrl);
    this.#session.on("error", (error) => ledger.violation(`the gRPC connection failed: ${error}`));
  }

  /** Whether the gateway has yet to finish with a request that its client is done with. */
  get awaited() {
    this.#ids = this.#ids.filter((id) => this.#ledger.unsettled.has(id));
    return this.#ids.length > 0;
  }

  path(fleet: Fleet["name"]) {
    return `/${fleet}/${ENDPOINTS[this.#turns[fleet]++ % ENDPOINTS.length]}`;
  }

  ordinary({ name }: Fleet) {
    return name === "web" ? this.http(this.path(name)) : this.grpc(this.path(name));
  }

  http(path: string, { method = "GET", headers, write, reads }: Manner = {}) {
    const { id, end, result } = this.#open(path);
    const reading = reads?.(id);
    let reply: IncomingMessage | undefined;
    const finish = (how: Outcome["end"]) => {
      if (how !== "whole" || !outgoing.writableEnded) outgoing.destroy();
      end(how, reply?.statusCode, causeIn(reply?.headers["proxy-status"]));
    };
    const options = { method, headers: { "x-request-id": id, ...headers }, agent: this.#agent };
    const outgoing = request(this.#subject.url + path, options, (incoming) => {
      reply = incoming.on("error", () => finish("cut")).on("end", () => finish("whole"));
      if (reading === undefined || incoming.statusCode !== 200) incoming.resume();
      else void reading.then(() => incoming.resume());
    });
    outgoing.on("error", () => finish("cut"));
    if (write) write(outgoing, () => finish("left"));
    else outgoing.end();
    return result;
  }

  grpc(path: string, headers: Record<string, string> = {}) {
    const { id, end, result } = this.#open(path);
    const fields: Record<string, unknown> = {};
    const note = (more: object) => Object.assign(fields, more);
    this.#session
      .request({
        ":method": "POST",
        ":path": path,
        "content-type": "application/grpc",
        te: "trailers",
        "x-request-id": id,
        ...headers,
      })
      .on("response", note)
      .on("trailers", note)
      .on("error", () => {})
      .on("close", () => {
        const status = fields[":status"] as number | undefined;
        const how = status === 200 && fields["grpc-status"] === undefined ? "cut" : "whole";
        end(how, status, causeIn(fields["proxy-status"]), fields["grpc-status"] === "0");
      })
      .resume()
      .end(Buffer.alloc(5));
    return result;
  }

  async connect() {
    const { hostname, port } = new URL(this.#subject.url);
    const socket = connect(Number(port), hostname).setEncoding("latin1");
    await once(socket, "connect");
    return socket.on("error", () => {}).resume();
  }

  /** Writes a request by hand, which is cheap and need not be valid. It reads only the head of the reply. */
  raw(socket: Socket, requestLine: string, rest = "\r\n") {
    const { id, end, result } = this.#open(requestLine);
    let head = "";
    const onClose = () => end("cut", undefined, undefined);
    const onData = (text: string) => {
      head += text;
      if (!head.includes("\r\n\r\n")) return;
      socket.off("data", onData).off("close", onClose);
      if (/^connection: close/im.test(head)) socket.destroy();
      end("whole", Number(head.slice(9, 12)), causeIn(head));
    };
    socket.on("data", onData).on("close", onClose);
    socket.write(`${requestLine} HTTP/1.1\r\nhost: weir\r\nx-request-id: ${id}\r\n${rest}`);
    return result;
  }

  close() {
    this.#agent.destroy();
    this.#session.destroy();
  }

  #open(what: string) {
    const id = this.#ledger.open();
    const startedAt = now();
    this.#ids.push(id);
    let resolve: ((result: Result) => void) | undefined;
    const result = new Promise<Result>((settle) => {
      resolve = settle;
    });
    const end = (how: Outcome["end"], status: number | undefined, cause: string | undefined, ok = true) => {
      if (resolve === undefined) return;
      clearTimeout(patience);
      this.#ledger.ended(id, { end: how, status });
      resolve({ id, ok: ok && how === "whole" && status === 200, cause, tookMs: now() - startedAt });
      resolve = undefined;
    };
    const patience = setTimeout(() => {
      this.#ledger.violation(
        `${id}: ${what} hangs; logged: ${JSON.stringify(this.#ledger.unsettled.get(id))}`,
      );
      end("left", undefined, undefined);
    }, PATIENCE_MS);
    return { id, end, result };
  }
}
