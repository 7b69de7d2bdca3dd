/** Each route's objective, for the rules to follow. */
import type { Metrics } from "./registry.ts";

export type CountSlow = (ms: number) => void;

/** Without the noise of binary fractions: 99.95 gives 0.9995. */
function ratioOf(percent: number): number {
  return Number((percent / 100).toPrecision(12));
}

/** Returns what makes a route's counter, if the route has an objective for latency. */
export function observeObjectives(metrics: Metrics): (route: string) => CountSlow | undefined {
  const success = metrics.gauge(
    "objective_success_ratio",
    "The share of requests that a route's objective wants not to fail.",
    ["route"],
  );
  const latency = metrics.gauge(
    "objective_latency_seconds",
    "How soon a route's objective wants the response headers.",
    ["route"],
  );
  const inTime = metrics.gauge(
    "objective_latency_ratio",
    "The share of requests that a route's objective wants answered that soon.",
    ["route"],
  );
  const slow = metrics.counter(
    "slow_requests_total",
    "Requests that waited longer for their response headers than the route's objective allows.",
    ["route"],
  );

  metrics.collect(({ routes }) => {
    success.retain(({ route = "" }) => metrics.route(route)?.objective?.success !== undefined);
    for (const family of [latency, inTime, slow])
      family.retain(({ route = "" }) => metrics.route(route)?.objective?.latency !== undefined);
    for (const { name, objective } of routes) {
      if (objective?.success !== undefined) success.of(name).value = ratioOf(objective.success);
      if (objective?.latency === undefined) continue;
      latency.of(name).value = objective.latency / 1000;
      inTime.of(name).value = ratioOf(objective.latency_percent);
      slow.of(name);
    }
  });

  return (route) => {
    const limitMs = metrics.route(route)?.objective?.latency;
    if (limitMs === undefined) return undefined;
    const series = slow.of(route);
    return (ms) => {
      if (ms > limitMs) series.value++;
    };
  };
}
