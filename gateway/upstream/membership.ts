import { formatAddress } from "../config/schema/addresses.ts";
import type { UpstreamConfig } from "../config/schema/upstream.ts";
import type { Clock } from "../core/clock.ts";
import type { Exchange } from "../core/exchange.ts";
import { NameWatch, needsLookup, type Resolver } from "./discovery.ts";
import { Health } from "./health/health.ts";
import { Host } from "./host.ts";
import { ConnectionCounts } from "./transport/counts.ts";
import type { ConnectionSettings } from "./transport/dial.ts";
import { tlsOptions } from "./transport/tls.ts";

/** A request that outlasts more changes of hosts than this gets no further host. */
const LISTS_REMEMBERED = 16;

/** The hosts of every generation up to `last`, back to the list before this one. */
interface EarlierList {
  readonly last: number;
  readonly hosts: readonly Host[];
}

export interface MembershipOptions {
  readonly clock: Clock;
  readonly resolve: Resolver;
  readonly onChange: () => void;
  readonly onLookupFailed: (name: string, error: string) => void;
}

/** Which hosts an upstream has: those in its config, with each name replaced by its addresses. */
export class Membership {
  hosts: readonly Host[] = [];
  readonly lookups = { ok: 0, failed: 0 };
  readonly connections = new ConnectionCounts();
  readonly #options: MembershipOptions;
  /** Oldest first. */
  readonly #earlier: EarlierList[] = [];
  #watches = new Map<string, NameWatch>();
  #config: UpstreamConfig;
  #settings: ConnectionSettings;

  constructor(config: UpstreamConfig, options: MembershipOptions) {
    this.#config = config;
    this.#options = options;
    this.#settings = this.#settingsFor(config);
  }

  /** Looks up the names that `config` adds, so that the returned switch-over leaves no gap. */
  async prepare(config: UpstreamConfig): Promise<() => void> {
    const settings = dialsAlike(config, this.#config) ? this.#settings : this.#settingsFor(config);
    const names = new Set(config.hosts.map(({ address }) => address.host).filter(needsLookup));
    const watches = new Map(
      await Promise.all([...names].map(async (name) => [name, await this.#watchFor(name, config)] as const)),
    );
    return () => {
      const stale = new Set(settings === this.#settings ? [] : this.hosts);
      this.#config = config;
      this.#settings = settings;
      this.#adopt(watches);
      this.#reconcile(stale);
    };
  }

  /** Call it just before the switch to `next`, so that running requests keep the hosts that they began with. */
  endGeneration(generation: number, next: UpstreamConfig): void {
    if (next === this.#config || listsAlike(next, this.#config)) return;
    if (this.#earlier.push({ last: generation, hosts: this.hosts }) <= LISTS_REMEMBERED + 1) return;
    const [, forgotten] = this.#earlier.splice(0, 2);
    this.#earlier.unshift({ last: forgotten?.last ?? generation, hosts: [] });
  }

  /**
   * `picked`, unless the request's own config did not list it. The request carries that config's
   * tokens and headers, which are not meant for a host that came later.
   */
  hostFor({ generation = Infinity, attempts }: Exchange, picked: Host): Host | undefined {
    if (generation > (this.#earlier.at(-1)?.last ?? -1)) return picked;
    const hosts = this.#earlier.find(({ last }) => generation <= last)?.hosts ?? [];
    if (hosts.includes(picked)) return picked;
    const listed = new Set(this.hosts);
    const unlisted = (host: Host): number => Number(!listed.has(host));
    const tries = ({ label }: Host): number => attempts.filter(({ host }) => host === label).length;
    return hosts
      .filter(({ available }) => available)
      .sort(
        (a, b) =>
          tries(a) - tries(b) ||
          unlisted(a) - unlisted(b) ||
          a.priority - b.priority ||
          a.inFlight - b.inFlight,
      )[0];
  }

  close(): void {
    this.#adopt(new Map());
    for (const host of this.hosts) host.transport.close();
  }

  async #watchFor(name: string, { dns }: UpstreamConfig): Promise<NameWatch> {
    const running = this.#watches.get(name);
    if (running !== undefined && JSON.stringify(running.config) === JSON.stringify(dns)) return running;
    const watch = new NameWatch(name, dns, this.#options.clock, this.#options.resolve, running?.addresses);
    await watch.refresh();
    return watch;
  }

  #adopt(watches: Map<string, NameWatch>): void {
    const old = this.#watches;
    this.#watches = watches;
    for (const [name, watch] of old) if (watches.get(name) !== watch) watch.stop();
    for (const [name, watch] of watches) {
      if (old.get(name) === watch) continue;
      this.#count(name, watch);
      watch.follow((changed) => {
        this.#count(name, watch);
        if (changed) this.#reconcile();
      });
    }
  }

  #count(name: string, { error }: NameWatch): void {
    this.lookups[error === undefined ? "ok" : "failed"]++;
    if (error !== undefined) this.#options.onLookupFailed(name, error);
  }

  /** Of the hosts with `stale` settings, only those that stay get the new ones, and so a new client certificate. */
  #reconcile(stale?: ReadonlySet<Host>): void {
    const { hosts, dns, health_check } = this.#config;
    const known = new Map(this.hosts.map((host) => [host.label, host]));
    const next = new Map<string, Host>();
    for (const { address: origin, hostname: name = origin.host, weight, priority, health_port } of hosts) {
      const { port, tls, path } = origin;
      for (const address of this.#watches.get(origin.host)?.addresses ?? [origin.host]) {
        const label = formatAddress({ host: dns.logical ? origin.host : address, port, path });
        const listed = next.get(label);
        if (listed !== undefined) {
          if (weight === 0) continue;
          if (priority < listed.priority || listed.weight === 0) Object.assign(listed, { weight, priority });
          else if (priority === listed.priority) listed.weight += weight;
          continue;
        }
        const old = known.get(label);
        const host =
          old?.endpoint.name === name && old.endpoint.tls === tls
            ? old
            : new Host(label, { address, port, path, name, tls }, this.#settings, new Health(health_check));
        host.endpoint.address = address;
        next.set(label, Object.assign(host, { weight, priority, healthPort: health_port }));
      }
    }
    for (const host of this.hosts) if (next.get(host.label) !== host) host.transport.close();
    this.hosts = [...next.values()];
    for (const host of this.hosts) if (stale?.has(host)) host.redial(this.#settings);
    this.#options.onChange();
  }

  #settingsFor({ protocol, tls, connect_timeout, keep_alive }: UpstreamConfig): ConnectionSettings {
    return {
      protocol,
      tls: tlsOptions(tls),
      connectTimeout: connect_timeout,
      keepAlive: Math.ceil(keep_alive),
      clock: this.#options.clock,
      counts: this.connections,
    };
  }
}

function listsAlike(a: UpstreamConfig, b: UpstreamConfig): boolean {
  const listed = ({ hosts }: UpstreamConfig): string =>
    JSON.stringify(hosts.map(({ address, hostname }) => [address, hostname]));
  return listed(a) === listed(b);
}

function dialsAlike(a: UpstreamConfig, b: UpstreamConfig): boolean {
  const keys = ["protocol", "tls", "connect_timeout", "keep_alive"] as const;
  return keys.every((key) => JSON.stringify(a[key]) === JSON.stringify(b[key]));
}
