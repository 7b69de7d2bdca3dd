/**
 * One client connection, and the limits on its patience. It has no timer: its listener's patrol
 * calls `inspect`, so neither an idle connection nor a quick request pays for one.
 */
import type { Socket } from "node:net";
import type { Clock } from "../clock.ts";
import type { ClientLimits } from "../config/schema/server.ts";
import type { Serve } from "../proxy/app.ts";
import type { Cause } from "../proxy/causes.ts";
import type { Entrance, Wire } from "../proxy/client/wire.ts";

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
export interface Porter {
  readonly name: string;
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

export interface WatchedWire extends Wire {
  readonly uploading: boolean;
  /** While its reply waits for the client, how far it has got; a protocol with one reply at a time has no need. */
  readonly stuckAt?: number | undefined;
  abort(cause: Cause): void;
}

/** Tells how long a reading has stayed the same. `undefined` is no reading. */
class Standstill {
  #reading: unknown;
  #since = 0;

  exceeds(limitMs: number, reading: unknown, now: number): boolean {
    if (reading !== this.#reading) this.#since = now;
    this.#reading = reading;
    return reading !== undefined && limitMs > 0 && now - this.#since >= limitMs;
  }
}

/** Only a request that lasts until a patrol gets these. */
const WATCHES = new WeakMap<WatchedWire, { upload: Standstill; reply: Standstill }>();

export class ClientConnection implements Entrance {
  readonly scheme: "http" | "https";
  readonly porter: Porter;
  /** Unset until the handshake, or the first bytes, tell which. */
  protocol: Protocol | undefined;
  dismissed = false;
  readonly #tcp: Socket;
  /** An array, for the reason that `Roster` gives; it holds one wire, or the few streams of HTTP/2. */
  readonly #wires: WatchedWire[] = [];
  readonly #sending = new Standstill();
  /** Unset until the first request. */
  #wait: Wait | undefined;
  #waitingSince: number;
  #answeredSinceDismissal = false;

  constructor(tcp: Socket, scheme: "http" | "https", porter: Porter) {
    this.#tcp = tcp;
    this.scheme = scheme;
    this.porter = porter;
    this.#waitingSince = porter.clock.now();
  }

  get name(): string {
    return this.porter.name;
  }

  get draining(): boolean {
    return this.dismissed || this.porter.draining;
  }

  begin(wire: WatchedWire): void {
    this.#wires.push(wire);
    this.porter.serve(wire, this);
  }

  end(wire: WatchedWire): void {
    const index = this.#wires.indexOf(wire);
    if (index !== -1) this.#wires.splice(index, 1);
    if (this.#wires.length > 0) return;
    this.#answeredSinceDismissal = this.dismissed;
    this.#wait = "request";
    this.#waitingSince = this.porter.clock.now();
    this.protocol?.rest();
  }

  /** Lets running requests finish, and then closes. */
  dismiss(): void {
    this.dismissed = true;
    this.protocol?.dismiss();
  }

  refuse(reason: Refusal): void {
    this.porter.count(reason);
    this.destroy();
  }

  destroy(): void {
    this.#tcp.destroy();
  }

  inspect(now: number): void {
    const { send_timeout } = this.porter.limits;
    const stuck = stuckAt(this.#tcp);
    if (this.#sending.exceeds(send_timeout, stuck, now)) {
      for (const wire of [...this.#wires]) wire.abort("client_timeout");
      this.destroy();
    } else if (this.#wires.length > 0) {
      this.#inspectRequests(now);
    } else if (stuck === undefined) {
      this.#inspectWait(now);
    }
  }

  #inspectRequests(now: number): void {
    const { request_timeout, send_timeout } = this.porter.limits;
    for (const wire of [...this.#wires]) {
      const watches = WATCHES.get(wire) ?? { upload: new Standstill(), reply: new Standstill() };
      WATCHES.set(wire, watches);
      if (watches.reply.exceeds(send_timeout, wire.stuckAt, now)) {
        wire.abort("client_timeout");
        wire.cut();
      } else if (watches.upload.exceeds(request_timeout, wire.uploading || undefined, now)) {
        wire.abort("client_timeout");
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
    const limit = this.#patience(wait);
    if (limit === 0 || now - this.#waitingSince < limit) return;
    if (this.protocol !== undefined && wait !== "end") this.protocol.giveUp();
    else if (wait === "head") this.refuse("handshake_timeout");
    else this.destroy();
  }

  #patience(wait: Wait): number {
    const { header_timeout, keep_alive } = this.porter.limits;
    if (wait === "head") return header_timeout;
    // A reset would take with it the end of a last reply that the client is still reading.
    if (wait === "end" && (!this.dismissed || this.#answeredSinceDismissal)) return LINGER_MS;
    if (this.dismissed) return QUIET_MS;
    return this.#wait === undefined ? header_timeout || keep_alive : keep_alive;
  }
}

/**
 * While bytes wait for the client, how many it has taken. Only the handle knows that in the middle
 * of a large write, or beneath TLS and HTTP/2.
 */
function stuckAt(tcp: Socket): number | undefined {
  const handle = (tcp as { _handle?: { bytesWritten: number; writeQueueSize: number } | null })._handle;
  return handle?.writeQueueSize ? handle.bytesWritten - handle.writeQueueSize : undefined;
}
