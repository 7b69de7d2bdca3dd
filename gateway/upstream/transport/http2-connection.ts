import type { ClientHttp2Session } from "node:http2";
import type { Socket } from "node:net";
import type { TLSSocket } from "node:tls";
import type { Cause } from "../../core/causes.ts";
import { type Timer, timeLimit, workingTime } from "../../core/clock.ts";
import { type DialError, type Dialing, describe, dial, isHandshakeAlert } from "./dial.ts";
import type { Http2Transfer, SharedConnection } from "./http2-transfer.ts";
import { MAX_REPLY_HEADER_BYTES } from "./transport.ts";

export interface Http2Owner {
  /** Finds a connection for a transfer that this one has no room for. */
  place(transfer: Http2Transfer): void;
  onHttp2(): void;
  /** The host chose HTTP/1.1 in the handshake. */
  onHttp1(waiting: readonly Http2Transfer[]): void;
  onGone(connection: Http2Connection): void;
}

/** How far a host may run ahead of a slow client, on one stream. */
const STREAM_WINDOW_BYTES = 256 * 1024;
const CONNECTION_WINDOW_BYTES = 16 * 1024 * 1024;
/** Well short of where stream ids run out. */
const MAX_STREAMS_IN_LIFE = 2 ** 29;
/**
 * Hosts take many resets for an attack, and close the connection on all its streams: Netty at 200, nghttp2
 * at 1,000. The streams that run when a connection retires may all be reset too, so they have a bound as well.
 */
const MAX_RESETS_IN_LIFE = 100;
const MAX_STREAMS_AT_ONCE = 800;

/**
 * One HTTP/2 connection. No request sets out until the host's settings have come, so its limit
 * on streams is never overrun, and a host that does not speak HTTP/2 is sent no request at all.
 */
export class Http2Connection implements SharedConnection {
  heard = 0;
  lastAccepted = Infinity;
  readonly #dialing: Dialing;
  readonly #owner: Http2Owner;
  readonly #socket: Socket;
  readonly #transfers = new Set<Http2Transfer>();
  #session: ClientHttp2Session | undefined;
  /** First the deadline for connecting, then the wait while idle. */
  #timer: Timer | undefined;
  #maxStreams = MAX_STREAMS_AT_ONCE;
  #resets = 0;
  #streamsStarted = 0;
  #heardWhenIdle = -1;
  #tlsMs: number | undefined;
  #retired = false;
  #gone = false;

  constructor(dialing: Dialing, owner: Http2Owner) {
    const deadline = workingTime(dialing.clock) + dialing.connectTimeout;
    this.#dialing = dialing;
    this.#owner = owner;
    const offered = dialing.protocol === "auto" ? ["h2", "http/1.1"] : ["h2"];
    this.#socket = dial(dialing, { offered }, (error, tlsMs) => {
      this.#tlsMs = tlsMs;
      this.#whileOpening(() => this.#onDialed(error, deadline));
    });
  }

  get hasRoom(): boolean {
    return !this.#retired && !this.lost && this.#transfers.size < this.#maxStreams;
  }

  get lost(): boolean {
    return this.#session?.destroyed === true || this.#socket.destroyed;
  }

  get wasIdle(): boolean {
    return this.heard === this.#heardWhenIdle;
  }

  carry(transfer: Http2Transfer): void {
    this.#transfers.add(transfer);
    transfer.connection = this;
    if (this.#session !== undefined) this.#start(transfer, this.#session);
  }

  release(transfer: Http2Transfer, wasReset: boolean): void {
    if (wasReset && ++this.#resets >= MAX_RESETS_IN_LIFE) this.#retired = true;
    if (this.#transfers.delete(transfer) && this.#transfers.size === 0) this.#rest();
  }

  /** Takes no more requests, and closes after the last that it has. */
  retire(): void {
    this.#retired = true;
    if (this.#transfers.size === 0) this.#close();
  }

  #start(transfer: Http2Transfer, session: ClientHttp2Session, tlsMs?: number): void {
    this.#timer?.cancel();
    this.#timer = undefined;
    if (++this.#streamsStarted >= MAX_STREAMS_IN_LIFE) this.#retired = true;
    transfer.start(session, this.#dialing.endpoint, tlsMs);
  }

  #rest(): void {
    if (this.#retired || this.#session === undefined) {
      this.#close();
      return;
    }
    this.#heardWhenIdle = this.heard;
    this.#timer?.cancel();
    this.#timer = this.#dialing.clock.after(this.#dialing.keepAlive, () => this.#close());
  }

  /** A throw here leaves the connection unfit, so it ends the transfers that wait for it. */
  #whileOpening(step: () => void): void {
    try {
      step();
    } catch (error) {
      const waiting = this.#takeAll();
      this.#close();
      if (waiting.length === 0) throw error;
      for (const transfer of waiting) transfer.fault(error);
    }
  }

  #onDialed(error: DialError | undefined, deadline: number): void {
    if (error !== undefined) this.#failToConnect(error.failure, error.message);
    else if (this.#dialing.protocol !== "auto" || (this.#socket as TLSSocket).alpnProtocol === "h2")
      this.#greet(deadline);
    else {
      const waiting = this.#takeAll();
      this.#close();
      this.#owner.onHttp1(waiting);
    }
  }

  #greet(deadline: number): void {
    const { clock } = this.#dialing;
    // Loaded here, so that only those who use HTTP/2 pay for it.
    const session = process.getBuiltinModule("node:http2").connect("http://host", {
      createConnection: () => this.#socket,
      settings: {
        enablePush: false,
        initialWindowSize: STREAM_WINDOW_BYTES,
        maxHeaderListSize: MAX_REPLY_HEADER_BYTES,
      },
      maxHeaderListPairs: MAX_REPLY_HEADER_BYTES / 32,
      maxSendHeaderBlockLength: 1024 * 1024,
      // In megabytes. Windows and `max_requests` are the real bounds; Node's 10 would fail busy uploads.
      maxSessionMemory: 4096,
    });
    this.#timer = timeLimit(clock, deadline - workingTime(clock), () =>
      this.#failToConnect("connect_timeout", "no HTTP/2 settings came"),
    );
    session.on("remoteSettings", ({ maxConcurrentStreams = Infinity }) => {
      this.#maxStreams = Math.min(Math.max(1, maxConcurrentStreams), MAX_STREAMS_AT_ONCE);
      if (this.#session === undefined && !this.#gone) this.#whileOpening(() => this.#onReady(session));
    });
    session.on("goaway", (_code, lastAccepted) => {
      this.lastAccepted = lastAccepted;
      this.retire();
    });
    const onEnd = (error?: NodeJS.ErrnoException): void => {
      // Once there are streams, each hears of the end for itself.
      if (this.#session !== undefined) this.retire();
      else this.#failToConnect(...explain(error));
    };
    session.on("error", onEnd).on("close", onEnd);
    // The session reports an error only once its socket has closed, which after a TLS alert is never.
    this.#socket.on("error", onEnd);
  }

  #onReady(session: ClientHttp2Session): void {
    this.#session = session;
    this.#owner.onHttp2();
    session.setLocalWindowSize(CONNECTION_WINDOW_BYTES);
    const waiting = [...this.#transfers];
    const surplus = waiting.splice(this.#maxStreams);
    for (const transfer of surplus) this.#transfers.delete(transfer);
    for (const transfer of waiting) this.#start(transfer, session, this.#tlsMs);
    for (const transfer of surplus) this.#owner.place(transfer);
  }

  #failToConnect(cause: Cause, detail: string): void {
    const waiting = this.#takeAll();
    this.#close();
    for (const transfer of waiting) transfer.fail(cause, detail);
  }

  #takeAll(): Http2Transfer[] {
    const all = [...this.#transfers];
    this.#transfers.clear();
    return all;
  }

  #close(): void {
    if (this.#gone) return;
    this.#gone = true;
    this.#retired = true;
    this.#timer?.cancel();
    this.#owner.onGone(this);
    // The session says goodbye first. Neither may be destroyed inside one of the session's own callbacks.
    setImmediate(() => {
      this.#session?.destroy();
      setImmediate(() => this.#socket.destroy());
    });
  }
}

function explain(error: NodeJS.ErrnoException | undefined): [Cause, string] {
  if (error !== undefined && isHandshakeAlert(error)) return ["tls_failure", describe(error)];
  if (error?.code?.startsWith("ERR_HTTP2_")) return ["protocol_error", "the host does not speak HTTP/2"];
  return ["connect_failure", error ? describe(error) : "closed before any HTTP/2 settings came"];
}
