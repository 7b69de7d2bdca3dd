import type { Exchange } from "../../core/exchange.ts";
import type { Metrics } from "./registry.ts";

/** Returns the function that counts an exchange. */
export function observeMiddleware(metrics: Metrics): (exchange: Exchange) => void {
  const runs = metrics.counter(
    "middleware_requests_total",
    "Requests that a route's middleware passed on, answered itself, or failed.",
    ["route", "result"],
  );
  const seconds = metrics.counter(
    "middleware_seconds_total",
    "Time in a route's middleware, without its waits for the client and the upstream.",
    ["route"],
  );

  metrics.collect(({ routes }) => {
    for (const { name, middleware } of routes) {
      if (!middleware?.length) continue;
      for (const result of ["passed", "answered", "failed"]) runs.of(name, result);
      seconds.of(name);
    }
  });

  return ({ route, middleware }) => {
    if (middleware === undefined || route === undefined) return;
    runs.of(route, middleware.result).value++;
    seconds.of(route).value += middleware.ms / 1000;
  };
}
