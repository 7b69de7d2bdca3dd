import {
  type IncomingHttpHeaders,
  performServerHandshake,
  type ServerHttp2Session,
  type ServerHttp2Stream,
} from "node:http2";
import type { Socket } from "node:net";
import type { Http2Config } from "../../config/schema/server.ts";
import type { ClientConnection, Protocol, Wait } from "../connection.ts";
import { Http2Stream } from "./stream.ts";

/** How far streams that were reset before their reply may outnumber the others on a connection. */
const MAX_RESETS = 500;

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
export class Http2Session implements Protocol {
  readonly #session: ServerHttp2Session;
  readonly #client: ClientConnection;
  #resets = 0;

  constructor(socket: Socket, client: ClientConnection, config: Http2Config) {
    const { max_headers, max_header_bytes } = client.listener.limits;
    // Past these nghttp2 resets the stream. They leave room for weir's own limits, which answer with a reason.
    const fields = 2 * max_headers + 256;
    const session = performServerHandshake(socket, {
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
    this.#client = client;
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
          this.#tally(stream);
          return;
        }
        stream.on("close", () => this.#tally(stream));
        client.begin(new Http2Stream(stream, fields, raw, socket, client));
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

  /** A reset frees a stream's place at once, so `max_streams` alone does not bound the work that a client can start. */
  #tally({ headersSent }: ServerHttp2Stream): void {
    if (this.#session.destroyed || this.#resets > MAX_RESETS) return;
    this.#resets = Math.max(0, this.#resets + (headersSent ? -1 : 1));
    if (this.#resets > MAX_RESETS) this.#client.refuse("http2");
  }
}

function ignore(): void {}
