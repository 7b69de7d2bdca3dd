import type { Timer } from "../../core/clock.ts";
import type { Dialing } from "./dial.ts";
import { type ConnectionOwner, Http1Connection } from "./http1-connection.ts";
import type { Outbound, Receiver, Transfer, Transport } from "./transport.ts";

/** The connections to one host. There are never more than the upstream's `max_requests` in use. */
export class Http1Pool implements Transport, ConnectionOwner {
  readonly multiplexes = false;
  connections = 0;
  readonly #dialing: Dialing;
  /** A stack: the warmest connection is reused, and those that a burst left over time out. */
  #idle: Http1Connection[] = [];
  /** One timer serves all idle connections, so that a request sets none. */
  #sweep: { readonly timer: Timer; readonly at: number } | undefined;
  #closed = false;

  constructor(dialing: Dialing) {
    this.#dialing = dialing;
  }

  send(outbound: Outbound, receiver: Receiver): Transfer {
    const needsNew = outbound.freshConnection || outbound.upgrade !== undefined;
    const connection = (needsNew ? undefined : this.#takeIdle()) ?? this.#open();
    try {
      connection.send(outbound, receiver);
    } catch (error) {
      connection.abort();
      throw error;
    }
    return connection;
  }

  close(): void {
    this.#closed = true;
    this.#closeIdle(Infinity);
  }

  onIdle(connection: Http1Connection, keepMs: number): void {
    const { clock, keepAlive } = this.#dialing;
    if (this.#closed) {
      connection.abort();
      return;
    }
    connection.expiresAt = clock.now() + Math.min(keepMs, keepAlive);
    this.#idle.push(connection);
    this.#sweepBy(connection.expiresAt);
  }

  onGone(connection: Http1Connection): void {
    this.connections--;
    const index = this.#idle.indexOf(connection);
    if (index !== -1) this.#idle.splice(index, 1);
  }

  /** The sweep may be late, as after a pause. */
  #takeIdle(): Http1Connection | undefined {
    const now = this.#dialing.clock.now();
    for (let connection = this.#idle.pop(); connection !== undefined; connection = this.#idle.pop()) {
      if (connection.expiresAt > now) return connection;
      connection.abort();
    }
    return undefined;
  }

  #open(): Http1Connection {
    this.connections++;
    return new Http1Connection(this.#dialing, this);
  }

  #sweepBy(at: number): void {
    if (this.#sweep !== undefined && this.#sweep.at <= at) return;
    const { clock } = this.#dialing;
    this.#sweep?.timer.cancel();
    this.#sweep = { at, timer: clock.after(at - clock.now(), () => this.#closeIdle(clock.now())) };
  }

  #closeIdle(now: number): void {
    const all = this.#idle;
    this.#sweep?.timer.cancel();
    this.#sweep = undefined;
    this.#idle = all.filter(({ expiresAt }) => expiresAt > now);
    for (const connection of all) {
      if (connection.expiresAt > now) this.#sweepBy(connection.expiresAt);
      else connection.abort();
    }
  }
}
