import { constants, type IncomingHttpHeaders, type ServerHttp2Stream } from "node:http2";
import type { Socket } from "node:net";
import { Cancellation } from "../../core/cancellation.ts";
import type { Cause } from "../../core/causes.ts";
import type { Connection } from "../../core/exchange.ts";
import type { HeaderList } from "../../core/headers.ts";
import { toBodilessFields, toFields } from "../../core/http2-fields.ts";
import { EMPTY, type Reply } from "../../core/reply.ts";
import type { Upload } from "../../core/request-body.ts";
import type { ClientConnection, WatchedStream } from "../connection.ts";
import { connectionOf } from "../stream.ts";
import { unservable } from "../unservable.ts";
import { fromFields } from "./fields.ts";

/** HTTP/2 lets through bytes that could not stand in the request line of HTTP/1.1. */
const PRINTABLE = /^[\x21-\x7e]*$/;

const WHOLE = { endStream: false };
const HEAD_ALONE = { endStream: true };
const STREAMED = { waitForTrailers: true };

/** What a stream needs of its connection. */
export interface StreamOwner {
  readonly client: ClientConnection;
  readonly socket: Socket;
  onStreamEnd(answered: boolean, complete: boolean): void;
}

export class Http2Stream implements WatchedStream {
  readonly connection: Connection;
  readonly httpVersion = "2";
  readonly method: string;
  readonly target: string;
  readonly scheme: string | undefined;
  readonly headers: HeaderList;
  readonly upload: Upload | undefined;
  readonly upgrade = undefined;
  readonly refusal: Cause | undefined;
  readonly cancellation = new Cancellation();
  readonly #stream: ServerHttp2Stream;
  readonly #owner: StreamOwner;
  #onClose: ((complete: boolean) => void) | undefined;
  #trailers: HeaderList = [];
  #written = 0;
  #ended = false;
  #closed = false;

  constructor(
    stream: ServerHttp2Stream,
    fields: IncomingHttpHeaders,
    raw: readonly string[],
    owner: StreamOwner,
  ) {
    const { client, socket } = owner;
    const { ":method": method = "", ":path": target = "", "content-length": length, expect } = fields;
    this.#stream = stream;
    this.#owner = owner;
    this.connection = connectionOf(client, socket);
    this.method = method;
    this.target = target;
    this.scheme = fields[":scheme"] as string | undefined;
    this.headers = fromFields(raw, fields);

    let bytes = target.length;
    for (const text of this.headers) bytes += text.length;
    if (bytes > client.listener.limits.max_header_bytes) this.refusal = "headers_too_large";
    else if (!PRINTABLE.test(target) || Number(length) > Number.MAX_SAFE_INTEGER)
      this.refusal = "bad_request";
    else this.refusal = unservable(method, expect);

    this.upload =
      stream.endAfterHeaders || (length === "0" && fields.trailer === undefined)
        ? undefined
        : {
            source: stream,
            length: length === undefined ? undefined : Number(length),
            invite: expect === undefined ? undefined : () => this.sendInterim(100, []),
            trailers: () => this.#trailers,
          };
    if (this.upload !== undefined)
      stream.on("trailers", (_fields, _flags, trailers: HeaderList = []) => {
        this.#trailers = trailers;
      });
    const onClose = (): void => this.#close();
    stream.on("aborted", onClose).on("close", onClose);
  }

  get uploading(): boolean {
    return !this.#stream.endAfterHeaders && this.#stream.state.remoteClose === 0;
  }

  /** A client can stall one stream by giving it no window, while its connection moves on. */
  get stuckAt(): number | undefined {
    const waiting = this.#stream.writableLength;
    return waiting > 0 || this.#ended ? this.#written - waiting : undefined;
  }

  abort(cause: Cause): void {
    this.cancellation.cancel(cause);
  }

  sendInterim(status: number, headers: HeaderList): void {
    if (this.#open && !this.#stream.headersSent)
      this.#stream.additionalHeaders({ ...toBodilessFields(headers), ":status": status });
  }

  sendWhole(reply: Reply, body: Buffer): void {
    const stream = this.#stream;
    this.#ended = true;
    // gRPC reads an error from the head only if the head also ends the stream.
    this.#respond(reply, body.length === 0 ? HEAD_ALONE : WHOLE);
    if (stream.writable) stream.end(body);
    if (stream.endAfterHeaders || stream.readableEnded) return;
    if (stream.writableFinished) this.#stopUpload();
    else stream.once("finish", () => this.#stopUpload());
  }

  sendHead(reply: Reply): void {
    const { status } = reply;
    // Node ends these replies with their head.
    if (this.method === "HEAD" || status === 204 || status === 205 || status === 304)
      this.sendWhole(reply, EMPTY);
    else this.#respond(reply, STREAMED);
  }

  write(chunk: Buffer): boolean {
    this.#written += chunk.length;
    return !this.#stream.writable || this.#stream.write(chunk);
  }

  end(trailers: HeaderList): void {
    const stream = this.#stream;
    if (!stream.writable) return;
    this.#ended = true;
    stream.once("wantTrailers", () => {
      stream.sendTrailers(toBodilessFields(trailers));
      if (!stream.endAfterHeaders && !stream.readableEnded) this.#stopUpload();
    });
    stream.end();
  }

  cut(): void {
    // `close` would first end the body in good order, and so pass a part for the whole.
    setImmediate(() => this.#stream.destroy(new Error("the reply was cut short")));
  }

  switchProtocols(): never {
    throw new Error("HTTP/2 has no upgrades");
  }

  onDrain(listener: () => void): void {
    this.#stream.on("drain", listener);
  }

  onClose(listener: (complete: boolean) => void): void {
    this.#onClose = listener;
  }

  get #open(): boolean {
    return !this.#stream.destroyed && !this.#stream.closed;
  }

  #respond({ status, headers }: Reply, options: { endStream?: boolean; waitForTrailers?: boolean }): void {
    // These have no body, and in HTTP/2 a length that says otherwise is an error.
    const fields = status === 204 || status === 205 ? toBodilessFields(headers) : toFields(headers);
    // Node's HTTP/2 has no way to send the statuses above 599 that some servers invent.
    fields[":status"] = status > 599 ? "502" : String(status);
    if (this.#open) this.#stream.respond(fields, options);
  }

  /** Once the reply is out, tells a client that is still uploading to stop (RFC 9113, section 8.1). */
  #stopUpload(): void {
    setImmediate(() => {
      if (this.uploading) this.#stream.close(constants.NGHTTP2_NO_ERROR);
      this.#dropUpload();
    });
  }

  /** Node ends a body that was cut off in good order, and keeps the stream until someone has read it. */
  #dropUpload(): void {
    const stream = this.#stream;
    if (stream.readableEnded) return;
    stream.removeAllListeners("data").removeAllListeners("end");
    stream.once("end", () => stream.closed && this.#closed && stream.destroy()).resume();
  }

  #close(): void {
    if (this.#closed) return;
    const { aborted, rstCode, headersSent } = this.#stream;
    const complete = this.#ended && !aborted && rstCode === constants.NGHTTP2_NO_ERROR;
    this.#closed = true;
    if (this.upload !== undefined) this.#dropUpload();
    this.#onClose?.(complete);
    this.#owner.client.end(this);
    this.#owner.onStreamEnd(headersSent, complete);
  }
}
