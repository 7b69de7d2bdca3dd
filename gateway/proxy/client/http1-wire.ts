import type { IncomingMessage, ServerResponse } from "node:http";
import type { Duplex } from "node:stream";
import type { Clock } from "../../clock.ts";
import type { Connection } from "../exchange.ts";
import { getHeader, type HeaderList, headerPairs, removeHeader, setHeader } from "../headers.ts";
import type { Reply } from "../reply.ts";
import { connectionOf, type Entrance, type Upload, type Wire } from "./wire.ts";

/** How long the rest of an upload is read and dropped once its request has been answered. */
export const LINGER_MS = 30_000;

export class Http1Wire implements Wire {
  readonly connection: Connection;
  readonly httpVersion: string;
  readonly method: string;
  readonly target: string;
  readonly headers: HeaderList;
  readonly upload: Upload | undefined;
  readonly upgrade: string | undefined;
  readonly misframed: boolean;
  readonly #incoming: IncomingMessage;
  readonly #outgoing: ServerResponse;
  readonly #entrance: Entrance;
  readonly #clock: Clock;
  #switched = false;
  #finished = false;

  constructor(
    incoming: IncomingMessage & { upgrade?: boolean },
    outgoing: ServerResponse,
    entrance: Entrance,
    clock: Clock,
  ) {
    const { "content-length": length, "transfer-encoding": coding, expect, upgrade } = incoming.headers;
    this.#incoming = incoming;
    this.#outgoing = outgoing;
    this.#entrance = entrance;
    this.#clock = clock;
    this.connection = connectionOf(incoming.socket, incoming.socket);
    this.httpVersion = incoming.httpVersion;
    this.method = incoming.method ?? "";
    this.target = incoming.url ?? "";
    this.headers = incoming.rawHeaders;
    this.upgrade = incoming.upgrade ? upgrade : undefined;

    const hasBody = coding !== undefined || Number(length) > 0;
    const oddCoding =
      coding !== undefined && (coding.toLowerCase() !== "chunked" || incoming.httpVersion === "1.0");
    this.misframed = oddCoding || (hasBody && this.upgrade !== undefined);
    if (this.misframed) outgoing.shouldKeepAlive = false;
    const invite =
      expect !== undefined && incoming.httpVersion === "1.1"
        ? () => outgoing.headersSent || outgoing.writeContinue()
        : undefined;
    this.upload = hasBody
      ? { source: incoming, length: length === undefined ? undefined : Number(length), invite }
      : undefined;
  }

  sendWhole(reply: Reply, body: Buffer): void {
    this.#writeHead(reply);
    this.#outgoing.end(body);
  }

  sendHead(reply: Reply): void {
    this.#writeHead(reply);
    // The head of a stream must not wait for its first chunk, which may be far off.
    this.#outgoing.write(Buffer.alloc(0));
  }

  write(chunk: Buffer): boolean {
    return this.#outgoing.write(chunk);
  }

  end(trailers: HeaderList): void {
    if (trailers.length > 0) this.#outgoing.addTrailers([...headerPairs(trailers)]);
    this.#outgoing.end();
  }

  cut(): void {
    const { socket } = this.#incoming;
    // Where only the close marks a body's end, a plain close would pass for that end.
    if (this.httpVersion === "1.0" && this.#entrance.scheme === "http" && !socket.destroyed)
      socket.resetAndDestroy();
    // What was written before the failure is still corked; the client should see that much.
    else setImmediate(() => socket.destroy());
  }

  switchProtocols({ headers }: Reply): Duplex {
    const { socket } = this.#incoming;
    const lines = [...headerPairs(headers)].map(([name, value]) => `${name}: ${value}\r\n`);
    this.#switched = true;
    socket.write(`HTTP/1.1 101 Switching Protocols\r\n${lines.join("")}\r\n`, "latin1");
    return socket;
  }

  onDrain(listener: () => void): void {
    this.#outgoing.on("drain", listener);
  }

  onClose(listener: (complete: boolean) => void): void {
    // Node also reports `finish` for a last write that failed.
    this.#outgoing.on("finish", () => {
      this.#finished = !this.#incoming.socket.errored;
    });
    this.#outgoing.on("close", () => listener(this.#finished || this.#switched));
  }

  #writeHead({ status, statusText, headers }: Reply): void {
    if (this.#entrance.draining) this.#outgoing.shouldKeepAlive = false;
    if (this.upload !== undefined && !this.#incoming.complete) this.#linger();

    if (getHeader(headers, "content-disposition") !== undefined) {
      // Node re-encodes this header, and garbles it, if it comes after the length.
      const length = getHeader(headers, "content-length");
      if (length !== undefined) setHeader(headers, "content-length", length);
    }
    // Node refuses to announce trailers on a reply that it will not send in chunks.
    if (getHeader(headers, "trailer") !== undefined && !this.#isChunked(status, headers))
      removeHeader(headers, "trailer");
    this.#outgoing.writeHead(status, statusText, headers);
  }

  #isChunked(status: number, headers: HeaderList): boolean {
    const bodiless = this.method === "HEAD" || status === 204 || status === 304;
    return !bodiless && this.httpVersion === "1.1" && getHeader(headers, "content-length") === undefined;
  }

  /** Closing on an unread upload resets the connection, and the client may then never read the reply. */
  #linger(): void {
    const incoming = this.#incoming;
    const { socket } = incoming;
    socket.destroySoon = () => void socket.end();
    this.#outgoing.prependOnceListener("finish", () => {
      if (incoming.complete) {
        Reflect.deleteProperty(socket, "destroySoon");
        return;
      }
      const timer = this.#clock.after(LINGER_MS, () => socket.destroy());
      const stop = (): void => timer.cancel();
      socket.once("close", stop);
      incoming.once("end", () => {
        if (socket.writableEnded) return;
        stop();
        socket.off("close", stop);
        Reflect.deleteProperty(socket, "destroySoon");
      });
    });
  }
}
