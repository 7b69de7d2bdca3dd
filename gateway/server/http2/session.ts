import {
  type IncomingHttpHeaders,
  performServerHandshake,
  type ServerHttp2Session,
  type ServerHttp2Stream,
} from "node:http2";
import type { Socket } from "node:net";
import type { Http2Config } from "../../config/schema/server.ts";
import type { ClientConnection, Protocol, Wait } from "../connection.ts";
import { NO_RESET_LIMIT, Resets } from "./resets.ts";
import { Http2Stream, type StreamOwner } from "./stream.ts";

const PREFACE = Buffer.from("PRI * HTTP/2.0\r\n");
/** What HTTP/2 adds to the size of each header (RFC 9113, section 6.5.2). */
const FIELD_OVERHEAD = 32;

/** Whether a connection that begins with these bytes is HTTP/2; undefined if they are too few to tell. */
export function startsHttp2(bytes: Buffer): boolean | undefined {
  const length = Math.min(bytes.length, PREFACE.length);
  if (PREFACE.compare(bytes, 0, length, 0, length) !== 0) return false;
  return length === PREFACE.length || undefined;
}

/** One HTTP/2 connection. Floods of pings, settings and empty frames are nghttp2's to stop. */
export class Http2Session implements Protocol, StreamOwner {
  readonly #session: ServerHttp2Session;
  readonly client: ClientConnection;
  readonly socket: Socket;
  readonly #resets: Resets;

  constructor(socket: Socket, client: ClientConnection, config: Http2Config) {
    const { max_headers, max_header_bytes } = client.listener.limits;
    // Past these nghttp2 resets the stream. They leave room for weir's own limits, which answer with a reason.
    const fields = 2 * max_headers + 256;
    const session = performServerHandshake(socket, {
      ...NO_RESET_LIMIT,
      maxHeaderListPairs: fields,
      maxSendHeaderBlockLength: 2 ** 20,
      // In megabytes, and it counts replies on their way out, which back-pressure bounds already.
      maxSessionMemory: 16 + Math.min(config.max_streams, 1024),
      settings: {
        maxConcurrentStreams: config.max_streams,
        initialWindowSize: config.stream_window,
        maxHeaderListSize: 2 * max_header_bytes + FIELD_OVERHEAD * fields,
      },
    });
    this.#session = session;
    this.client = client;
    this.socket = socket;
    this.#resets = new Resets(client.listener.clock);
    session.setLocalWindowSize(config.connection_window);
    session.on("error", ({ code }: NodeJS.ErrnoException) => {
      if (code === "ERR_HTTP2_ERROR" || code === "ERR_HTTP2_TOO_MANY_INVALID_FRAMES") client.refuse("http2");
    });
    session.on(
      "stream",
      (stream: ServerHttp2Stream, fields: IncomingHttpHeaders, _: number, raw: string[] = []) => {
        // A stream's failure is reported by its close.
        stream.on("error", ignore);
        // It may have been reset by the very packet that opened it.
        if (stream.closed || stream.destroyed) {
          stream.destroy();
          this.onStreamEnd(false, false);
          return;
        }
        client.begin(new Http2Stream(stream, fields, raw, this));
        if (client.draining) this.dismiss();
      },
    );
  }

  get waitsFor(): Wait {
    return this.#session.closed || this.#session.destroyed ? "end" : "request";
  }

  rest(): void {}

  giveUp(): void {
    this.dismiss();
  }

  /** GOAWAY names the last stream that will be served, so the client knows which to send elsewhere. */
  dismiss(): void {
    this.#session.close();
  }

  /** A client that resets too much gets no more streams. Those that it has are not to blame, and run on. */
  onStreamEnd(answered: boolean, complete: boolean): void {
    const resets = this.#resets;
    resets.count(answered, complete);
    if ((!resets.flooding && !resets.nearLimit) || this.waitsFor === "end") return;
    if (resets.flooding) this.client.listener.count("http2");
    this.dismiss();
  }
}

function ignore(): void {}
