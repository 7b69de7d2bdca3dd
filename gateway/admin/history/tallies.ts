/** Counts for the last minute, per route and per host. What a reload removes ages out by itself. */

import { NO_ROUTE } from "../../config/schema/index.ts";
import type { Clock } from "../../core/clock.ts";
import type { Attempt, Exchange } from "../../core/exchange.ts";
import { failedUpstream, isClientError, type Outcome } from "./outcome.ts";

const SLICE_MS = 5000;
const SLICES = 12;
const MAX_FAILING_ROUTES = 1000;

export class RouteTally {
  requests = 0;
  saved = 0;
  failed = 0;
  /** Every 4xx, the `limited` among them. */
  client_errors = 0;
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
  /** Failures in a row by route, up to the open slice. They outlast the minute, since a route may be rarely used. */
  readonly #streaks = new Map<string, number>();
  #open: Slice | undefined;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  count(exchange: Exchange, outcome: Outcome): void {
    const { attempts, cache, fallback, endedAt = 0 } = exchange;
    const route = entry(this.#sliceAt(endedAt).routes, exchange.route ?? NO_ROUTE, RouteTally);
    route.requests++;
    if (outcome === "saved" || outcome === "failed") route[outcome]++;
    if (isClientError(exchange, outcome)) route.client_errors++;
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

  /** Only the routes that had requests. */
  byRoute(): Map<string, RouteTally> {
    const totals = new Map<string, RouteTally>();
    for (const { routes } of this.#current()) {
      for (const [name, tally] of routes) add(entry(totals, name, RouteTally), tally);
    }
    return totals;
  }

  /** At least this many of its latest requests have failed, however long ago. */
  failedInARow(route: string): number {
    const { requests = 0, failed = 0 } = this.#open?.routes.get(route) ?? {};
    return failed < requests ? 0 : failed + (this.#streaks.get(route) ?? 0);
  }

  ofHost(upstream: string, host: string): HostTally {
    const total = new HostTally();
    for (const { hosts } of this.#current()) add(total, hosts.get(upstream)?.get(host));
    return total;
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
      this.#carryStreaks();
      this.#open = slice;
    }
    return slice;
  }

  #carryStreaks(): void {
    for (const route of this.#open?.routes.keys() ?? []) {
      const streak = this.failedInARow(route);
      this.#streaks.delete(route);
      if (streak > 0) this.#streaks.set(route, streak);
    }
    for (const oldest of this.#streaks.keys()) {
      if (this.#streaks.size <= MAX_FAILING_ROUTES) break;
      this.#streaks.delete(oldest);
    }
  }
}
