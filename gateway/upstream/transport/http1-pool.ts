import type { Dialing } from "./dial.ts";
import { type ConnectionOwner, Http1Connection } from "./http1-connection.ts";
import type { Outbound, Receiver, Transfer, Transport } from "./transport.ts";

/** The connections to one host. There are never more than the upstream's `max_requests` in use. */
export class Http1Pool implements Transport, ConnectionOwner {
  readonly multiplexes = false;
  connections = 0;
  readonly #dialing: Dialing;
  /** A stack: the warmest connection is reused, and those that a burst left over time out. */
  readonly #idle: Http1Connection[] = [];
  #closed = false;

  constructor(dialing: Dialing) {
    this.#dialing = dialing;
  }

  send(outbound: Outbound, receiver: Receiver): Transfer {
    const connection = (outbound.freshConnection ? undefined : this.#takeIdle()) ?? this.#open();
    connection.send(outbound, receiver);
    return connection;
  }

  close(): void {
    this.#closed = true;
    for (const connection of this.#idle.splice(0)) connection.abort();
  }

  onIdle(connection: Http1Connection): void {
    if (this.#closed) connection.abort();
    else this.#idle.push(connection);
  }

  onGone(connection: Http1Connection): void {
    this.connections--;
    const index = this.#idle.indexOf(connection);
    if (index !== -1) this.#idle.splice(index, 1);
  }

  #takeIdle(): Http1Connection | undefined {
    for (let connection = this.#idle.pop(); connection !== undefined; connection = this.#idle.pop()) {
      if (connection.usable) return connection;
      connection.abort();
    }
    return undefined;
  }

  #open(): Http1Connection {
    this.connections++;
    return new Http1Connection(this.#dialing, this);
  }
}
