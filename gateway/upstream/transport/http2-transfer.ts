import type { ClientHttp2Session, ClientHttp2Stream, IncomingHttpHeaders } from "node:http2";
import { Readable } from "node:stream";
import type { Cause } from "../../core/causes.ts";
import type { HeaderList } from "../../core/headers.ts";
import { toBodilessFields } from "../../core/http2-fields.ts";
import type { BodyStream } from "../../core/request-body.ts";
import { describe, type Endpoint } from "./dial.ts";
import { makeRoomForTrailers, toRequestHead, withoutPseudoHeaders } from "./http2-headers.ts";
import type { Outbound, Receiver, Transfer, Transport } from "./transport.ts";

/** What a transfer knows of its connection. */
export interface SharedConnection {
  /** Counts up whenever any stream hears from the host. */
  heard: number;
  /** The last stream that the host may have acted on, once it has said that it is going away. */
  readonly lastAccepted: number;
  readonly lost: boolean;
  /** The host has said nothing since the connection last stood idle. */
  readonly wasIdle: boolean;
  release(transfer: Http2Transfer, wasReset: boolean): void;
  retire(): void;
}

const END_STREAM = 1;
const PROTOCOL_ERROR = 1;
const REFUSED_STREAM = 7;
const CANCEL = 8;

const NO_BODY = { endStream: true };
const WHOLE_BODY = { endStream: false };
/** Node's `close` first ends the body. Waiting for trailers keeps a host from taking that part for the whole. */
const STREAMED_BODY = { endStream: false, waitForTrailers: true };

const TRANSFER = Symbol("transfer");
/** A stream that knows its transfer, so that all streams can share their listeners. */
type OwnedStream = ClientHttp2Stream & { [TRANSFER]: Http2Transfer };

/** One request and its reply, as an HTTP/2 stream. */
export class Http2Transfer implements Transfer {
  connection: SharedConnection | undefined;
  readonly #outbound: Outbound;
  #receiver: Receiver | undefined;
  #stream: ClientHttp2Stream | undefined;
  #diverted: Transfer | undefined;
  #trailers: HeaderList | undefined;
  #error: NodeJS.ErrnoException | undefined;
  #heardAtStart = -1;
  #answered = false;
  /** The host has marked the end of its reply. */
  #whole = false;

  constructor(outbound: Outbound, receiver: Receiver) {
    this.#outbound = outbound;
    this.#receiver = receiver;
  }

  start(session: ClientHttp2Session, endpoint: Endpoint, tlsMs: number | undefined): void {
    const { body } = this.#outbound;
    let stream: ClientHttp2Stream;
    try {
      const options = body === undefined ? NO_BODY : Buffer.isBuffer(body) ? WHOLE_BODY : STREAMED_BODY;
      stream = session.request(toRequestHead(this.#outbound, endpoint), options);
    } catch (error) {
      const cause = session.closed || session.destroyed ? "refused_stream" : "bad_request";
      this.fail(cause, describe(error as Error));
      return;
    }
    this.#stream = stream;
    this.#heardAtStart = this.#shared.heard;
    this.#listen(stream as OwnedStream);
    this.#receiver?.onConnected(tlsMs);
    if (Buffer.isBuffer(body)) stream.end(body);
    else if (body !== undefined) this.#upload(body, stream);
  }

  /** Sends it another way, since the host does not speak HTTP/2 after all. */
  divert(transport: Transport): void {
    if (this.#receiver !== undefined) this.#diverted = transport.send(this.#outbound, this.#receiver);
  }

  resume(): void {
    (this.#diverted ?? this.#stream)?.resume();
  }

  abort(): void {
    if (this.#receiver === undefined) return;
    this.#diverted?.abort();
    // A connection that has gone silent would otherwise swallow every later request, probes too.
    if (this.connection?.heard === this.#heardAtStart) this.connection.retire();
    this.#finish();
  }

  fail(cause: Cause, detail: string): void {
    this.#finish()?.onFailure(cause, detail);
  }

  /** The transport has thrown, perhaps after it let go of `receiver`. */
  fault(error: unknown, receiver = this.#receiver): void {
    if (receiver === undefined) throw error;
    this.#finish();
    this.#stream?.destroy();
    if (receiver.onFault === undefined) receiver.onFailure("internal_error", String(error));
    else receiver.onFault(error);
  }

  get #shared(): SharedConnection {
    return this.connection as SharedConnection;
  }

  #listen(stream: OwnedStream): void {
    const on = Http2Transfer.#listeners;
    stream[TRANSFER] = this;
    stream.push = on.push;
    stream.on("headers", on.interim).on("response", on.head).on("trailers", on.trailers);
    stream.on("error", on.error).on("end", on.over).on("close", on.over);
  }

  static readonly #listeners = {
    /**
     * Node ends the readable side alike whether the host finished its reply or reset it with NO_ERROR
     * halfway, and no event or property tells which. Only in the first case is the end pushed while the
     * stream is open. That order is not documented, so the tests of bodies cut short guard it.
     */
    push(this: OwnedStream, chunk: Buffer | null): boolean {
      if (chunk === null && !this.closed && !this.destroyed) {
        this[TRANSFER].#whole = true;
        // What is left fits in one window. Node would drop it if the connection closed first.
        this.resume();
      }
      return Readable.prototype.push.call(this, chunk);
    },
    interim(this: OwnedStream, head: IncomingHttpHeaders, _flags: number, raw: HeaderList = []): void {
      this[TRANSFER].#receiver?.onInterim(Number(head[":status"]), withoutPseudoHeaders(raw));
    },
    head(this: OwnedStream, head: IncomingHttpHeaders, flags: number, raw: HeaderList = []): void {
      const transfer = this[TRANSFER];
      const receiver = transfer.#receiver;
      try {
        transfer.#onHead(
          this,
          Number(head[":status"]),
          withoutPseudoHeaders(raw),
          (flags & END_STREAM) !== 0,
        );
      } catch (error) {
        transfer.fault(error, receiver);
      }
    },
    data(this: OwnedStream, chunk: Buffer): void {
      const transfer = this[TRANSFER];
      transfer.#shared.heard++;
      if (transfer.#receiver?.onData(chunk) === false && !transfer.#whole) this.pause();
    },
    trailers(this: OwnedStream, _fields: unknown, _flags: number, raw?: HeaderList): void {
      this[TRANSFER].#trailers = raw;
    },
    error(this: OwnedStream, error: Error): void {
      this[TRANSFER].#error = error;
    },
    over(this: OwnedStream): void {
      const transfer = this[TRANSFER];
      const receiver = transfer.#receiver;
      try {
        transfer.#onOver(this);
      } catch (error) {
        transfer.fault(error, receiver);
      }
    },
  };

  #onHead(stream: ClientHttp2Stream, status: number, headers: HeaderList, isAll: boolean): void {
    this.#shared.heard++;
    this.#answered = true;
    if (!isAll) makeRoomForTrailers(headers, this.#outbound);
    this.#receiver?.onHead(status, undefined, headers);
    // In the same tick, so that a gRPC reply of headers alone reaches the client as just that.
    if (isAll) this.#finish()?.onEnd([]);
    else stream.on("data", Http2Transfer.#listeners.data);
  }

  #onOver({ id = 0, rstCode, readableLength }: ClientHttp2Stream): void {
    if (this.#receiver === undefined) return;
    if (this.#whole && this.#answered && readableLength === 0) this.#finish()?.onEnd(this.#trailers ?? []);
    else this.fail(this.#causeOf(id, rstCode, this.#shared), detailOf(this.#error, rstCode, this.#shared));
  }

  #causeOf(id: number, code: number, connection: SharedConnection): Cause {
    if (this.#answered) return "reset";
    if (id > connection.lastAccepted) return "refused_stream";
    if (connection.lost) return connection.wasIdle ? "stale_connection" : "reset";
    if (code === REFUSED_STREAM) return "refused_stream";
    return code === PROTOCOL_ERROR ? "protocol_error" : "reset";
  }

  #upload(body: BodyStream, stream: ClientHttp2Stream): void {
    const isOpen = (): boolean => !stream.closed && !stream.destroyed;
    stream.on("drain", () => body.resume());
    body.pipe({
      write: (chunk) => isOpen() && stream.write(chunk),
      end: (trailers) => {
        if (isOpen())
          stream.once("wantTrailers", () => stream.sendTrailers(toBodilessFields(trailers))).end();
      },
      fail: () => isOpen() && !this.#answered && this.fail("abandoned", "the request body was not whole"),
    });
  }

  /** Returns the receiver, the first time only. */
  #finish(): Receiver | undefined {
    const receiver = this.#receiver;
    const stream = this.#stream;
    this.#receiver = undefined;
    if (receiver === undefined) return undefined;
    this.connection?.release(this, stream !== undefined && this.#letGo(stream));
    return receiver;
  }

  /** Returns whether that took a reset. */
  #letGo(stream: ClientHttp2Stream): boolean {
    const { body } = this.#outbound;
    const sent =
      body === undefined ||
      (Buffer.isBuffer(body) ? stream.writableFinished : stream.sentTrailers !== undefined);
    if (this.#whole && sent) {
      stream.resume();
      return false;
    }
    const wasOpen = !stream.closed;
    stream.close(CANCEL);
    // Node would keep a closed stream until its last bytes were read and written.
    stream.destroy();
    return wasOpen;
  }
}

function detailOf(
  error: NodeJS.ErrnoException | undefined,
  code: number,
  { lost }: SharedConnection,
): string {
  if (!lost) return `stream reset with code ${code}`;
  return error === undefined ? "connection closed" : describe(error);
}
