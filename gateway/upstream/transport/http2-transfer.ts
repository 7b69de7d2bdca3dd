import type { ClientHttp2Session, ClientHttp2Stream } from "node:http2";
import type { Cause } from "../../core/causes.ts";
import type { HeaderList } from "../../core/headers.ts";
import type { BodyStream } from "../../core/request-body.ts";
import { describe, type Endpoint } from "./dial.ts";
import { toRequestHead, withoutPseudoHeaders } from "./http2-headers.ts";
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
  release(transfer: Http2Transfer): void;
  retire(): void;
}

const END_STREAM = 1;
const PROTOCOL_ERROR = 1;
const REFUSED_STREAM = 7;

/** One request and its reply, as an HTTP/2 stream. */
export class Http2Transfer implements Transfer {
  connection: SharedConnection | undefined;
  readonly #outbound: Outbound;
  readonly #cancel = new AbortController();
  #receiver: Receiver | undefined;
  #stream: ClientHttp2Stream | undefined;
  #diverted: Transfer | undefined;
  #trailers: HeaderList = [];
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
      const options = { endStream: body === undefined, signal: this.#cancel.signal };
      stream = session.request(toRequestHead(this.#outbound, endpoint), options);
    } catch (error) {
      const cause = session.closed || session.destroyed ? "refused_stream" : "bad_request";
      this.fail(cause, describe(error as Error));
      return;
    }
    this.#stream = stream;
    this.#listen(stream, this.connection as SharedConnection);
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

  #listen(stream: ClientHttp2Stream, connection: SharedConnection): void {
    const id = stream.id ?? 0;
    let failure: NodeJS.ErrnoException | undefined;
    this.#heardAtStart = connection.heard;
    onEndOfStream(stream, () => {
      this.#whole = true;
      // What is left fits in one window. Node would drop it if the connection closed first.
      stream.resume();
    });
    stream.on("headers", (head, _flags, raw: HeaderList = []) =>
      this.#receiver?.onInterim(Number(head[":status"]), withoutPseudoHeaders(raw)),
    );
    stream.on("response", (head, flags, raw: HeaderList = []) => {
      connection.heard++;
      this.#answered = true;
      this.#receiver?.onHead(Number(head[":status"]), undefined, withoutPseudoHeaders(raw));
      // In the same tick, so that a gRPC reply of headers alone reaches the client as just that.
      if (flags & END_STREAM) this.#finish()?.onEnd([]);
      else stream.on("data", (chunk: Buffer) => this.#onData(chunk, stream, connection));
    });
    stream.on("trailers", (_head, _flags, raw: HeaderList = []) => {
      this.#trailers = raw;
    });
    stream.on("error", (error) => {
      failure = error;
    });
    const onOver = (): void => {
      if (this.#whole && this.#answered && stream.readableLength === 0) this.#finish()?.onEnd(this.#trailers);
      else
        this.fail(
          this.#causeOf(id, stream.rstCode, connection),
          detailOf(failure, stream.rstCode, connection),
        );
    };
    stream.on("end", onOver).on("close", onOver);
  }

  #onData(chunk: Buffer, stream: ClientHttp2Stream, connection: SharedConnection): void {
    connection.heard++;
    if (this.#receiver?.onData(chunk) === false && !this.#whole) stream.pause();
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
      end: () => isOpen() && stream.end(),
      fail: () => isOpen() && !this.#answered && this.fail("abandoned", "the request body was not whole"),
    });
  }

  /** Returns the receiver, the first time only. */
  #finish(): Receiver | undefined {
    const receiver = this.#receiver;
    const stream = this.#stream;
    this.#receiver = undefined;
    if (receiver === undefined) return undefined;
    // Not `stream.close`, which ends the request first: a host would take part of a body for the whole.
    if (this.#whole && stream?.writableFinished) stream.resume();
    else this.#cancel.abort();
    this.connection?.release(this);
    return receiver;
  }
}

/**
 * Node ends the readable side in the same way whether the host finished its reply or reset the stream
 * with NO_ERROR halfway through. Only in the first case does that happen while the stream is open.
 */
function onEndOfStream(stream: ClientHttp2Stream, listener: () => void): void {
  const push = stream.push;
  stream.push = (chunk: Buffer | null): boolean => {
    if (chunk === null && !stream.closed && !stream.destroyed) listener();
    return push.call(stream, chunk);
  };
}

function detailOf(
  error: NodeJS.ErrnoException | undefined,
  code: number,
  { lost }: SharedConnection,
): string {
  if (!lost) return `stream reset with code ${code}`;
  return error === undefined ? "connection closed" : describe(error);
}
