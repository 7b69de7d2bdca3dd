/** Counts for the last minute, per route and per host. What a reload removes ages out by itself. */

import { NO_ROUTE } from "../../config/schema/index.ts";
import type { Clock } from "../../core/clock.ts";
import type { Attempt, Exchange } from "../../core/exchange.ts";
import { failedUpstream, type Outcome } from "./outcome.ts";

const SLICE_MS = 5000;
const SLICES = 12;

export class RouteTally {
  requests = 0;
  saved = 0;
  failed = 0;
  limited = 0;
  retries = 0;
  hedges = 0;
  cached = 0;
  fallbacks = 0;
}

export class HostTally {
  attempts = 0;
  failures = 0;
  /** The sum of the times to the response headers, or to the failure. */
  total_ms = 0;
}

interface Slice {
  readonly number: number;
  readonly routes: Map<string, RouteTally>;
  readonly hosts: Map<string, Map<string, HostTally>>;
}

function entry<Value>(map: Map<string, Value>, key: string, Empty: new () => Value): Value {
  let value = map.get(key);
  if (value === undefined) {
    value = new Empty();
    map.set(key, value);
  }
  return value;
}

function add<Key extends string>(total: Record<Key, number>, part: Record<Key, number> | undefined): void {
  if (part !== undefined) for (const key of Object.keys(part) as Key[]) total[key] += part[key];
}

export class Tallies {
  readonly #clock: Clock;
  readonly #slices = new Array<Slice | undefined>(SLICES);

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  count(exchange: Exchange, outcome: Outcome): void {
    const { attempts, cache, fallback, endedAt = 0 } = exchange;
    const route = entry(this.#sliceAt(endedAt).routes, exchange.route ?? NO_ROUTE, RouteTally);
    route.requests++;
    if (outcome === "saved" || outcome === "failed") route[outcome]++;
    if (exchange.cause === "rate_limited") route.limited++;
    if (cache !== undefined && cache !== "miss" && cache !== "bypass") route.cached++;
    if (fallback !== undefined) route.fallbacks++;
    for (const { kind } of attempts) {
      if (kind === "retry") route.retries++;
      else if (kind === "hedge") route.hedges++;
    }
    this.countAttempts(attempts, endedAt);
  }

  countAttempts(attempts: readonly Attempt[], now: number): void {
    const { hosts } = this.#sliceAt(now);
    for (const attempt of attempts) {
      const host = entry(entry(hosts, attempt.upstream, Map<string, HostTally>), attempt.host, HostTally);
      host.attempts++;
      if (failedUpstream(attempt)) host.failures++;
      host.total_ms += (attempt.answeredAt ?? attempt.endedAt ?? now) - attempt.startedAt;
    }
  }

  ofRoute(route: string): RouteTally {
    const total = new RouteTally();
    for (const { routes } of this.#current()) add(total, routes.get(route));
    return total;
  }

  ofHost(upstream: string, host: string): HostTally {
    const total = new HostTally();
    for (const { hosts } of this.#current()) add(total, hosts.get(upstream)?.get(host));
    return total;
  }

  requestsByRoute(): Map<string, number> {
    const totals = new Map<string, number>();
    for (const { routes } of this.#current()) {
      for (const [name, { requests }] of routes) totals.set(name, (totals.get(name) ?? 0) + requests);
    }
    return totals;
  }

  #current(): Slice[] {
    const oldest = Math.floor(this.#clock.now() / SLICE_MS) - SLICES + 1;
    return this.#slices.filter((slice): slice is Slice => slice !== undefined && slice.number >= oldest);
  }

  #sliceAt(now: number): Slice {
    const number = Math.floor(now / SLICE_MS);
    let slice = this.#slices[number % SLICES];
    if (slice?.number !== number) {
      slice = { number, routes: new Map(), hosts: new Map() };
      this.#slices[number % SLICES] = slice;
    }
    return slice;
  }
}
