import type { Dialing } from "./dial.ts";
import { Http2Connection, type Http2Owner } from "./http2-connection.ts";
import { Http2Transfer } from "./http2-transfer.ts";
import { isOutsized } from "./outsized.ts";
import type { Outbound, Receiver, Transfer, Transport } from "./transport.ts";

/** How long a host that chose HTTP/1.1 is taken at its word before it is asked again. */
const REMEMBER_HTTP1_MS = 60_000;

/** The HTTP/2 connections to one host: one, unless it is full. What cannot use them goes by `http1`. */
export class Http2Pool implements Transport, Http2Owner {
  multiplexes: boolean;
  readonly #dialing: Dialing;
  readonly #http1: Transport;
  readonly #open = new Set<Http2Connection>();
  /** For requests that a host may answer by closing the connection, so that no others are on it. */
  #outsized: Http2Pool | undefined;
  #http1Until = -Infinity;
  #closed = false;

  constructor(dialing: Dialing, http1: Transport) {
    this.multiplexes = dialing.protocol === "http2";
    this.#dialing = dialing;
    this.#http1 = http1;
  }

  get connections(): number {
    return (
      this.#open.size +
      (this.#outsized === undefined ? 0 : this.#outsized.#open.size) +
      this.#http1.connections
    );
  }

  send(outbound: Outbound, receiver: Receiver): Transfer {
    if (this.#closed || !isOutsized(outbound.target, outbound.headers)) return this.#send(outbound, receiver);
    this.#outsized ??= new Http2Pool(this.#dialing, this.#http1);
    return this.#outsized.#send(outbound, receiver);
  }

  close(): void {
    this.#closed = true;
    this.#http1.close();
    this.#outsized?.close();
    for (const connection of this.#open) connection.retire();
  }

  place(transfer: Http2Transfer): void {
    for (const connection of this.#open) {
      if (!connection.hasRoom) continue;
      connection.carry(transfer);
      return;
    }
    const connection = new Http2Connection(this.#dialing, this);
    this.#open.add(connection);
    connection.carry(transfer);
    if (this.#closed) connection.retire();
  }

  onHttp2(): void {
    this.multiplexes = this.#dialing.protocol !== "client";
  }

  onHttp1(waiting: readonly Http2Transfer[]): void {
    this.multiplexes = false;
    this.#http1Until = this.#dialing.clock.now() + REMEMBER_HTTP1_MS;
    for (const transfer of waiting) transfer.divert(this.#http1);
  }

  onGone(connection: Http2Connection): void {
    this.#open.delete(connection);
  }

  #send(outbound: Outbound, receiver: Receiver): Transfer {
    if (this.#needsHttp1(outbound)) return this.#http1.send(outbound, receiver);
    const transfer = new Http2Transfer(outbound, receiver);
    this.place(transfer);
    return transfer;
  }

  #needsHttp1({ upgrade, client }: Outbound): boolean {
    const { protocol, clock } = this.#dialing;
    if (upgrade !== undefined) return true;
    if (protocol === "client") return client?.httpVersion.startsWith("2") !== true;
    return protocol === "auto" && clock.now() < this.#http1Until;
  }
}
