import { type Config, identityOf } from "../../config/schema/index.ts";
import type { RateLimitConfig } from "../../config/schema/rate-limit.ts";
import type { RouteConfig } from "../../config/schema/route.ts";
import type { Clock } from "../../core/clock.ts";
import type { Events } from "../../core/events.ts";
import { inSlices } from "../../core/slices.ts";
import { Buckets, type Rate } from "./buckets.ts";
import type { LimitStore } from "./store.ts";

export interface Limiter {
  readonly route: string;
  readonly name: string;
  /** The same for limits that draw from the same buckets, on any replica and across reloads. */
  readonly identity: string;
  readonly config: RateLimitConfig;
  readonly rate: Rate;
  readonly buckets: Buckets;
}

interface RouteLimiters {
  readonly route: RouteConfig;
  readonly limiters: readonly Limiter[];
}

/** Every route's limiters. A limit that a new config leaves as it was keeps its buckets. */
export class Limiters implements Iterable<Limiter> {
  store: LimitStore | undefined;
  readonly #clock: Clock;
  readonly #events: Events;
  #byRoute = new Map<string, RouteLimiters>();

  constructor(clock: Clock, events: Events) {
    this.#clock = clock;
    this.#events = events;
  }

  of(route: string): readonly Limiter[] {
    return this.#byRoute.get(route)?.limiters ?? [];
  }

  *[Symbol.iterator](): Iterator<Limiter> {
    for (const { limiters } of this.#byRoute.values()) yield* limiters;
  }

  async prepare({ routes, limit_store: wanted }: Config): Promise<() => void> {
    const module = wanted && (await import("./store.ts"));
    const tables = new Map<string, Buckets>();
    await inSlices(this, ({ identity, buckets }) => tables.set(identity, buckets));
    const byRoute = new Map<string, RouteLimiters>();
    await inSlices(routes, (route) => {
      if (route.rate_limit.length === 0) return;
      const old = this.#byRoute.get(route.name);
      byRoute.set(route.name, old?.route === route ? old : { route, limiters: build(route, tables) });
    });
    return () => {
      this.#byRoute = byRoute;
      if (JSON.stringify(wanted) === JSON.stringify(this.store?.config)) return;
      this.store?.close();
      this.store = wanted && module && new module.LimitStore(wanted, this.#clock, this.#events);
    };
  }

  close(): void {
    this.store?.close();
  }
}

function build(route: RouteConfig, tables: Map<string, Buckets>): Limiter[] {
  const names = new Set(route.rate_limit.map((config) => config.name));
  const identities = new Set<string>();
  return route.rate_limit.map((config, index) => {
    const { requests, per, burst = requests, by, max_keys, when, group } = config;
    const name = config.name ?? (names.has(by) ? `${by}-${index + 1}` : by);
    names.add(name);
    const owner = group === undefined ? { route: identityOf(route) } : { group };
    let identity = JSON.stringify([owner, requests, per, burst, by, max_keys, when]);
    // Two equal limits on one route must not take two tokens from one bucket.
    if (identities.has(identity)) identity += index;
    identities.add(identity);
    const rate = { intervalMs: per / requests, burst };
    const buckets = tables.get(identity) ?? new Buckets(rate, max_keys);
    tables.set(identity, buckets);
    return { route: route.name, name, identity, config, rate, buckets };
  });
}
