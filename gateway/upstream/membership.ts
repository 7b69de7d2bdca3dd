import type { Clock } from "../clock.ts";
import type { UpstreamConfig } from "../config/schema/upstream.ts";
import { NameWatch, needsLookup, type Resolver } from "./discovery.ts";
import { Host, labelOf } from "./host.ts";
import type { Endpoint } from "./transport/dial.ts";
import { Http1Pool } from "./transport/http1-pool.ts";
import type { Transport } from "./transport/transport.ts";

export interface MembershipOptions {
  readonly clock: Clock;
  readonly resolve: Resolver;
  readonly onChange: () => void;
  readonly onLookupFailed: (name: string, error: string) => void;
}

/** Which hosts an upstream has: those in its config, with each name standing for its addresses. */
export class Membership {
  hosts: readonly Host[] = [];
  readonly lookups = { ok: 0, failed: 0 };
  readonly #options: MembershipOptions;
  readonly #watches = new Map<string, NameWatch>();
  #config: UpstreamConfig;

  constructor(config: UpstreamConfig, options: MembershipOptions) {
    this.#config = config;
    this.#options = options;
  }

  /** Looks up the names that `config` adds, so that `configure` need not leave a gap. */
  async prepare(config: UpstreamConfig): Promise<void> {
    await Promise.all(namesIn(config).map((name) => (this.#watches.get(name) ?? this.#watch(name)).ready));
  }

  configure(config: UpstreamConfig): void {
    const redial = connectionSettings(config) !== connectionSettings(this.#config);
    this.#config = config;
    const names = new Set(namesIn(config));
    for (const [name, watch] of this.#watches) {
      if (names.has(name)) continue;
      watch.stop();
      this.#watches.delete(name);
    }
    for (const host of redial ? this.hosts : []) {
      host.transport.close();
      host.transport = this.#transport(host.endpoint);
    }
    this.#reconcile();
  }

  close(): void {
    for (const watch of this.#watches.values()) watch.stop();
    for (const host of this.hosts) host.transport.close();
  }

  #watch(name: string): NameWatch {
    const { clock, resolve, onLookupFailed } = this.#options;
    const watch = new NameWatch(name, {
      clock,
      resolve,
      config: () => this.#config.dns,
      onLookup: (error, changed) => {
        this.lookups[error === undefined ? "ok" : "failed"]++;
        if (error !== undefined) onLookupFailed(name, error);
        if (changed) this.#reconcile();
      },
    });
    this.#watches.set(name, watch);
    return watch;
  }

  #reconcile(): void {
    const known = new Map(this.hosts.map((host) => [host.label, host]));
    const next = new Map<string, Host>();
    for (const { address: origin, weight } of this.#config.hosts) {
      const addresses = needsLookup(origin.host)
        ? (this.#watches.get(origin.host)?.addresses ?? [])
        : [origin.host];
      for (const address of addresses) {
        const endpoint = { address, port: origin.port, name: origin.host, tls: origin.tls };
        const label = labelOf(endpoint);
        const listed = next.get(label);
        if (listed !== undefined) {
          listed.weight += weight;
          continue;
        }
        const old = known.get(label);
        const same = old?.endpoint.name === endpoint.name && old.endpoint.tls === endpoint.tls;
        const host = same ? old : new Host(endpoint, this.#transport(endpoint));
        host.weight = weight;
        next.set(label, host);
      }
    }
    for (const host of this.hosts) if (next.get(host.label) !== host) host.transport.close();
    this.hosts = [...next.values()];
    this.#options.onChange();
  }

  #transport(endpoint: Endpoint): Transport {
    const { connect_timeout: connectTimeout, keep_alive: keepAlive } = this.#config;
    return new Http1Pool({
      endpoint,
      connectTimeout,
      keepAlive: Math.ceil(keepAlive),
      clock: this.#options.clock,
    });
  }
}

function namesIn(config: UpstreamConfig): string[] {
  return config.hosts.map(({ address }) => address.host).filter(needsLookup);
}

function connectionSettings({ connect_timeout, keep_alive }: UpstreamConfig): string {
  return JSON.stringify([connect_timeout, keep_alive]);
}
