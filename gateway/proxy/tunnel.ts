import type { Duplex } from "node:stream";
import type { Exchange } from "./exchange.ts";

export interface TunnelOwner {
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
      this.#owner.moved();
    });
    upstream.on("data", (chunk: Buffer) => {
      exchange.bytesOut += chunk.length;
      this.#owner.moved();
    });
    // A side is ended, not destroyed, so that a closing frame already on its way arrives.
    upstream.once("close", () => client.end(() => client.destroy()));
    client.pipe(upstream).pipe(client);
  }

  /** The client has gone. */
  finish(): void {
    this.#owner.closed();
    this.#upstream.end(() => this.#upstream.destroy());
  }

  discard(): void {
    this.#upstream.destroy();
    this.#client?.destroy();
  }
}
