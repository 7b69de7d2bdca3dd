/** Every weir config that the benchmark runs is put together from these. */
import { type Failover, RETRIES, type Setup, TRACE_PERCENT, UNREACHED_LIMIT } from "./contender.ts";

/** Part of a config file. weir validates it at start, as it does a user's. */
export type Section = Record<string, unknown>;

export function tracingKeys(collector: string | undefined): Section {
  return collector === undefined ? {} : { tracing: { endpoint: collector, sample_percent: TRACE_PERCENT } };
}

export function mirrorKeys(upstream: string, percent: number, compare: boolean): Section {
  return { mirror: { upstream, percent, ...(compare && { compare: {} }) } };
}

export function hedgeKeys(afterMs: number): Section {
  return { hedge_after: `${afterMs}ms` };
}

/** A route with the policies that "on" stands for. */
export function routeOn(name: string, prefix: string, changes: Section = {}): Section {
  return {
    name,
    match: { prefix },
    upstream: "origin",
    retry: { retries: RETRIES },
    rate_limit: { requests: UNREACHED_LIMIT, per: "1s", by: "ip" },
    ...changes,
  };
}

/** Routing, outlier detection, a retry policy, a per-IP limit, all metrics and sampled traces. */
export function configOn({ hosts, collector, timeoutMs }: Setup, changes: Section = {}): Section {
  return {
    upstreams: { origin: { hosts, outlier: true } },
    routes: [routeOn("all", "/", timeoutMs === undefined ? {} : { timeout: `${timeoutMs}ms` })],
    access_log: false,
    ...tracingKeys(collector),
    ...changes,
  };
}

export function failoverKeys(hosts: readonly string[], failover: Failover): Section {
  const ejection = `${failover.ejectionSeconds}s`;
  const outlier = {
    consecutive_5xx: failover.failuresToEject,
    base_ejection_time: ejection,
    max_ejection_time: ejection,
  };
  const retry = { retries: RETRIES, per_try_timeout: `${failover.perTryTimeoutMs}ms` };
  return {
    upstreams: { origin: { hosts, balance: "least_request", outlier } },
    routes: [routeOn("all", "/", { retry })],
  };
}

/** The route for `path` comes last, the worst place when the first match wins. */
export function routeTable(count: number, path: string): Section[] {
  const others = Array.from({ length: count - 1 }, (_, index) =>
    routeOn(`service-${index}`, `/service-${index}`),
  );
  return [...others, routeOn("last", path)];
}
