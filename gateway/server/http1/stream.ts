import { type IncomingMessage, type ServerResponse, STATUS_CODES } from "node:http";
import type { Socket } from "node:net";
import type { Duplex } from "node:stream";
import { Cancellation } from "../../core/cancellation.ts";
import type { Cause } from "../../core/causes.ts";
import type { Connection } from "../../core/exchange.ts";
import {
  endToEnd,
  getHeader,
  type HeaderList,
  headerPairs,
  removeHeader,
  setHeader,
} from "../../core/headers.ts";
import { EMPTY, type Reply } from "../../core/reply.ts";
import type { Upload } from "../../core/request-body.ts";
import { type BatchedWriter, withThisTurnsWrites } from "../../core/write-batch.ts";
import type { ClientConnection, WatchedStream } from "../connection.ts";
import { connectionOf } from "../stream.ts";
import { unservable } from "../unservable.ts";

const SMALL_BODY_BYTES = 8 * 1024;
const LARGE_CHUNK_BYTES = 32 * 1024;

export class Http1Stream implements WatchedStream, BatchedWriter {
  readonly connection: Connection;
  readonly httpVersion: string;
  readonly method: string;
  readonly target: string;
  readonly headers: HeaderList;
  readonly upload: Upload | undefined;
  readonly upgrade: string | undefined;
  readonly refusal: Cause | undefined;
  readonly cancellation = new Cancellation();
  /** If set, the connection is kept only if it has read just this many bytes when the reply begins. */
  mustEndAt: number | undefined;
  readonly #incoming: IncomingMessage;
  readonly #outgoing: ServerResponse;
  readonly #socket: Socket;
  readonly #client: ClientConnection;
  #onClose: ((complete: boolean) => void) | undefined;
  #switched = false;
  #wholeBody: Buffer | undefined;
  /** Of a streamed reply with a stated length. */
  #unwritten = Number.NaN;

  constructor(
    incoming: IncomingMessage & { upgrade?: boolean },
    outgoing: ServerResponse,
    client: ClientConnection,
    refusal: Cause | undefined,
  ) {
    const { "content-length": length, "transfer-encoding": coding, upgrade } = incoming.headers;
    const { socket, httpVersion } = incoming;
    this.#incoming = incoming;
    this.#outgoing = outgoing;
    this.#socket = socket;
    this.#client = client;
    this.connection = connectionOf(client, socket);
    this.httpVersion = httpVersion;
    this.method = incoming.method ?? "";
    this.target = incoming.url ?? "";
    this.headers = incoming.rawHeaders;
    this.upgrade = incoming.upgrade ? upgrade : undefined;

    const current = httpVersion === "1.1";
    const expect = current ? incoming.headers.expect : undefined;
    const hasBody = coding !== undefined || (length !== undefined && Number(length) > 0);
    const malformed =
      (!current && httpVersion !== "1.0") ||
      (coding !== undefined && (!current || coding.toLowerCase() !== "chunked")) ||
      (hasBody && (this.upgrade !== undefined || Number(length) > Number.MAX_SAFE_INTEGER));
    this.refusal = refusal ?? (malformed ? "bad_request" : unservable(this.method, expect));
    if (this.refusal !== undefined) this.#closeAfterwards();

    this.upload = hasBody
      ? {
          source: incoming,
          length: length === undefined ? undefined : Number(length),
          invite: expect === undefined ? undefined : () => outgoing.headersSent || outgoing.writeContinue(),
          trailers: () => incoming.rawTrailers,
        }
      : undefined;
    outgoing.on("close", () => this.#closed());
  }

  get uploading(): boolean {
    return this.upload !== undefined && !this.#incoming.complete;
  }

  abort(cause: Cause): void {
    this.#closeAfterwards();
    this.cancellation.cancel(cause);
  }

  /** Node's own `writeEarlyHints` joins links, and throws at some that are valid. */
  sendInterim(status: number, headers: HeaderList): void {
    if (this.httpVersion !== "1.1" || this.#outgoing.headersSent || !this.#socket.writable) return;
    this.#writeRawHead(status, headers);
  }

  sendWhole(reply: Reply, body: Buffer): void {
    this.#writeHead(reply);
    this.#wholeBody = body;
    // A connection that is to close may not last until the end of the turn.
    if (this.#outgoing.shouldKeepAlive) withThisTurnsWrites(this);
    else this.flush();
  }

  flush(): void {
    const body = this.#wholeBody ?? EMPTY;
    if (body.length === 0 || body.length > SMALL_BODY_BYTES) {
      this.#outgoing.end(body);
      return;
    }
    // As text it joins the head in one plain write, where `end(body)` would gather three pieces.
    this.#socket.cork();
    this.#outgoing.write(body.toString("latin1"), "latin1");
    this.#socket.uncork();
    this.#outgoing.end();
  }

  onFault(error: unknown): void {
    this.cancellation.fault(error);
  }

  sendHead(reply: Reply): void {
    this.#writeHead(reply);
    this.#unwritten = Number(getHeader(reply.headers, "content-length"));
    // The head of a stream must not wait for its first chunk, which may be far off.
    this.#outgoing.write(EMPTY);
  }

  write(chunk: Buffer, onSent?: () => void): boolean {
    const socket = this.#socket;
    this.#unwritten -= chunk.length;
    // Node would hold a chunk until the next tick, and so report back-pressure for every large one.
    const isLarge = chunk.length >= LARGE_CHUNK_BYTES;
    if (isLarge) socket.cork();
    const hasRoom = this.#outgoing.write(chunk, onSent && ((error) => error || onSent()));
    if (isLarge) socket.uncork();
    // A pause after the last byte would let the client hang up, content, before its reply has been ended.
    return hasRoom || (socket.writableLength === 0 && socket.writable) || this.#unwritten === 0;
  }

  end(trailers: HeaderList): void {
    if (trailers.length > 0) this.#outgoing.addTrailers(withoutLength(endToEnd(trailers)));
    this.#outgoing.end();
  }

  cut(): void {
    const socket = this.#socket;
    // Where only the close marks a body's end, a plain close would pass for that end.
    if (
      this.httpVersion === "1.0" &&
      this.#client.scheme === "http" &&
      !this.#client.listener.path &&
      !socket.destroyed
    )
      socket.resetAndDestroy();
    // What was written before the failure is still corked; the client should see that much.
    else setImmediate(() => socket.destroy());
  }

  switchProtocols({ headers }: Reply): Duplex {
    this.#switched = true;
    this.#writeRawHead(101, headers);
    return this.#socket;
  }

  onDrain(listener: () => void): void {
    this.#outgoing.on("drain", listener);
  }

  onClose(listener: (complete: boolean) => void): void {
    this.#onClose = listener;
  }

  #writeRawHead(status: number, headers: HeaderList): void {
    const lines = withoutLength(headers).map(([name, value]) => `${name}: ${value}\r\n`);
    this.#socket.write(`HTTP/1.1 ${status} ${STATUS_CODES[status] ?? ""}\r\n${lines.join("")}\r\n`, "latin1");
  }

  #closed(): void {
    // Node takes the socket from a finished reply, but also calls one finished whose last write failed.
    const finished = this.#outgoing.socket === null && !this.#socket.destroyed && !this.#socket.errored;
    this.#onClose?.(finished || this.#switched);
    this.#client.end(this);
  }

  #closeAfterwards(): void {
    this.#outgoing.shouldKeepAlive = false;
    this.#socket.destroySoon = halfClose;
  }

  #writeHead({ status, statusText, headers }: Reply): void {
    const inDoubt =
      this.mustEndAt !== undefined && (this.uploading || this.mustEndAt !== this.#socket.bytesRead);
    // To keep the connection, weir would have to read all of the body that was refused.
    const unwanted = status === 413 && this.uploading;
    if (this.#client.draining || status === 408 || inDoubt || unwanted) this.#closeAfterwards();
    else if (this.uploading) this.#socket.destroySoon = halfClose;

    if (getHeader(headers, "content-disposition") !== undefined) {
      // Node re-encodes this header, and garbles it, if it comes after the length.
      const length = getHeader(headers, "content-length");
      if (length !== undefined) setHeader(headers, "content-length", length);
    }
    // A client that believed it would take the start of the next reply for this one's body.
    if (status === 204 && getHeader(headers, "content-length") !== "0")
      removeHeader(headers, "content-length");
    // Node refuses to announce trailers on a reply that it will not send in chunks.
    if (getHeader(headers, "trailer") !== undefined && !this.#isChunked(status, headers))
      removeHeader(headers, "trailer");
    this.#outgoing.writeHead(status, statusText, headers);
  }

  #isChunked(status: number, headers: HeaderList): boolean {
    const bodiless = this.method === "HEAD" || status === 204 || status === 304;
    return !bodiless && this.httpVersion === "1.1" && getHeader(headers, "content-length") === undefined;
  }
}

/** For trailers and interim replies, where a length frames nothing, and strict clients fail at one. */
function withoutLength(fields: HeaderList): [string, string][] {
  return [...headerPairs(fields)].filter(([name]) => name.toLowerCase() !== "content-length");
}

/**
 * A full close with bytes unread resets the connection, and the client may then never read the reply.
 * Node has no option for a lingering close, so this stands in for the `destroySoon` that it calls.
 */
function halfClose(this: Socket): void {
  this.end();
}
