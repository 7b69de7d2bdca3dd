/**
 * One client connection, and the time limits on it. It has no timer: its listener's sweep
 * calls `inspect`, so neither an idle connection nor a quick request pays for one.
 */
import type { Socket } from "node:net";
import type { ClientLimits } from "../config/schema/server.ts";
import type { Cause } from "../core/causes.ts";
import type { Clock } from "../core/clock.ts";
import type { ClientStream, Ingress, Serve } from "./stream.ts";

/** How long a client's bytes are still read and dropped after weir has said its last. */
export const LINGER_MS = 30_000;
/** A client that was busy this recently may have its next request on the way, so a drain waits for it. */
export const QUIET_MS = 1000;

export const REFUSALS = [
  "max_connections",
  "handshake_timeout",
  "tls",
  "unknown_name",
  "http2",
  "system",
] as const;
/** Why a connection was turned away with no request to answer. */
export type Refusal = (typeof REFUSALS)[number];

/** What a connection needs of its listener. */
export interface ListenerView {
  readonly name: string;
  /** Set if it is a Unix socket. */
  readonly path: string | undefined;
  readonly limits: ClientLimits;
  readonly draining: boolean;
  readonly clock: Clock;
  readonly serve: Serve;
  count(refusal: Refusal): void;
}

/** What a connection with no request waits for: one to begin, the rest of its head, or the client to finish. */
export type Wait = "request" | "head" | "end";

export interface Protocol {
  readonly waitsFor: Wait;
  /** Its last running request has ended. */
  rest(): void;
  /** The wait has lasted too long. */
  giveUp(): void;
  /** Tells the client to go elsewhere, if the protocol can do that unasked. */
  dismiss(): void;
}

export interface WatchedStream extends ClientStream {
  readonly uploading: boolean;
  /** While its reply waits for the client, how far it has got; a protocol with one reply at a time has no need. */
  readonly stuckAt?: number | undefined;
  abort(cause: Cause): void;
}

/** Tells how long a reading has stayed the same. `undefined` is no reading. */
class StallTimer {
  #reading: unknown;
  #since = 0;

  exceeds(limitMs: number, reading: unknown, now: number): boolean {
    if (reading !== this.#reading) this.#since = now;
    this.#reading = reading;
    return reading !== undefined && limitMs > 0 && now - this.#since >= limitMs;
  }
}

/** Only a request that lasts until a sweep gets these. */
const WATCHES = new WeakMap<WatchedStream, { upload: StallTimer; reply: StallTimer }>();

export class ClientConnection implements Ingress {
  readonly scheme: "http" | "https";
  readonly listener: ListenerView;
  /** Unset until the handshake, or the first bytes, tell which. */
  protocol: Protocol | undefined;
  dismissed = false;
  readonly #tcp: Socket;
  /** An array, for the reason that `LinkedList` gives; it holds one stream, or the few streams of HTTP/2. */
  readonly #streams: WatchedStream[] = [];
  readonly #sending = new StallTimer();
  /** Unset until the first request. */
  #wait: Wait | undefined;
  #waitingSince: number;
  #answeredSinceDismissal = false;

  constructor(tcp: Socket, scheme: "http" | "https", listener: ListenerView) {
    this.#tcp = tcp;
    this.scheme = scheme;
    this.listener = listener;
    this.#waitingSince = listener.clock.now();
  }

  get name(): string {
    return this.listener.name;
  }

  get draining(): boolean {
    return this.dismissed || this.listener.draining;
  }

  begin(stream: WatchedStream): void {
    this.#streams.push(stream);
    this.listener.serve(stream, this);
  }

  end(stream: WatchedStream): void {
    const index = this.#streams.indexOf(stream);
    if (index !== -1) this.#streams.splice(index, 1);
    if (this.#streams.length > 0) return;
    this.#answeredSinceDismissal = this.dismissed;
    this.#wait = "request";
    this.#waitingSince = this.listener.clock.now();
    this.protocol?.rest();
  }

  /** Lets running requests finish, and then closes. */
  dismiss(): void {
    this.dismissed = true;
    this.protocol?.dismiss();
  }

  refuse(reason: Refusal): void {
    this.listener.count(reason);
    this.destroy();
  }

  destroy(): void {
    this.#tcp.destroy();
  }

  inspect(now: number): void {
    const { send_timeout } = this.listener.limits;
    const stuck = stuckAt(this.#tcp);
    if (this.#sending.exceeds(send_timeout, stuck, now)) {
      for (const stream of [...this.#streams]) stream.abort("client_timeout");
      this.destroy();
    } else if (this.#streams.length > 0) {
      this.#inspectRequests(now);
    } else if (stuck === undefined) {
      this.#inspectWait(now);
    }
  }

  #inspectRequests(now: number): void {
    const { request_timeout, send_timeout } = this.listener.limits;
    for (const stream of [...this.#streams]) {
      const watches = WATCHES.get(stream) ?? { upload: new StallTimer(), reply: new StallTimer() };
      WATCHES.set(stream, watches);
      if (watches.reply.exceeds(send_timeout, stream.stuckAt, now)) {
        stream.abort("client_timeout");
        stream.cut();
      } else if (watches.upload.exceeds(request_timeout, stream.uploading || undefined, now)) {
        stream.abort("client_timeout");
      }
    }
  }

  #inspectWait(now: number): void {
    const wait = this.protocol?.waitsFor ?? (this.#tcp.bytesRead > 0 ? "head" : "request");
    // The first head is timed from the connect, with the handshake.
    if (wait !== this.#wait && (this.#wait !== undefined || wait === "end")) {
      this.#wait = wait;
      this.#waitingSince = now;
    }
    const limit = this.#limitFor(wait);
    if (limit === 0 || now - this.#waitingSince < limit) return;
    if (this.protocol !== undefined && wait !== "end") this.protocol.giveUp();
    else if (wait === "head") this.refuse("handshake_timeout");
    else this.destroy();
  }

  #limitFor(wait: Wait): number {
    const { header_timeout, keep_alive } = this.listener.limits;
    if (wait === "head") return header_timeout;
    // A reset would take with it the end of a last reply that the client is still reading.
    if (wait === "end" && (!this.dismissed || this.#answeredSinceDismissal)) return LINGER_MS;
    if (this.dismissed) return QUIET_MS;
    return this.#wait === undefined ? header_timeout || keep_alive : keep_alive;
  }
}

/**
 * While bytes wait for the client, how many it has taken. Only the handle knows that in the middle
 * of a large write, or beneath TLS and HTTP/2: `bytesWritten` and `writableLength` move a whole write at
 * a time, and HTTP/2 goes round both. The handle is private, so the tests of `send_timeout` guard this.
 */
function stuckAt(tcp: Socket): number | undefined {
  const handle = (tcp as { _handle?: { bytesWritten: number; writeQueueSize: number } | null })._handle;
  return handle?.writeQueueSize ? handle.bytesWritten - handle.writeQueueSize : undefined;
}
