import type { Duplex } from "node:stream";
import type { FaultHandler } from "./cancellation.ts";
import type { Clock } from "./clock.ts";
import type { Exchange } from "./exchange.ts";

/** How long a host has to take what a client sent before it left. */
export const LINGER_MS = 5000;

export interface TunnelOwner extends FaultHandler {
  moved(): void;
  closed(): void;
}

/** An upstream connection that has switched protocols. From here on, bytes pass unread. */
export class Tunnel {
  readonly #upstream: Duplex;
  readonly #owner: TunnelOwner;
  #client: Duplex | undefined;

  constructor(upstream: Duplex, owner: TunnelOwner) {
    this.#upstream = upstream;
    this.#owner = owner;
    upstream.on("error", () => this.discard());
    upstream.once("close", () => owner.closed());
  }

  join(client: Duplex, exchange: Exchange): void {
    const upstream = this.#upstream;
    this.#client = client;
    if (upstream.destroyed) {
      client.destroy();
      return;
    }
    client.on("data", (chunk: Buffer) => {
      exchange.bytesIn += chunk.length;
      this.#moved();
    });
    upstream.on("data", (chunk: Buffer) => {
      exchange.bytesOut += chunk.length;
      this.#moved();
    });
    // A side is ended, not destroyed, so that a closing frame already on its way arrives.
    upstream.once("close", () => client.end(() => client.destroy()));
    client.pipe(upstream).pipe(client);
  }

  /** The client has gone. */
  finish(clock: Clock): void {
    const upstream = this.#upstream;
    this.#owner.closed();
    if (upstream.destroyed) return;
    const linger = clock.after(LINGER_MS, () => upstream.destroy());
    upstream.once("close", () => linger.cancel());
    upstream.end(() => upstream.destroy());
  }

  discard(): void {
    this.#upstream.destroy();
    this.#client?.destroy();
  }

  #moved(): void {
    try {
      this.#owner.moved();
    } catch (error) {
      this.#owner.onFault(error);
    }
  }
}
