import type { Exchange } from "../../core/exchange.ts";
import type { Limiters } from "../../policies/rate-limit/limiters.ts";
import { Memo } from "./memo.ts";
import type { Metrics } from "./registry.ts";

/** Returns the function that counts an exchange. */
export function observeLimits(metrics: Metrics, limiters: Limiters): (exchange: Exchange) => void {
  const decisions = metrics.counter(
    "rate_limit_decisions_total",
    "Verdicts of each limit: admitted, refused, or would_refuse in a dry run.",
    ["route", "limit", "result"],
  );
  const keys = metrics.gauge("rate_limit_keys", "Buckets in a limit's table.", ["route", "limit"]);
  const evictions = metrics.counter(
    "rate_limit_evictions_total",
    "Buckets dropped for room before they had refilled.",
    ["route", "limit"],
  );
  const storeUp = metrics.gauge(
    "limit_store_up",
    "0 while shared limits count locally, because their store is slow or gone.",
  );

  const byRoute = metrics.memo(
    (route) => new Memo((limit: string) => new Memo((result: string) => decisions.of(route, limit, result))),
  );

  metrics.collect(() => {
    if (limiters.store === undefined) storeUp.clear();
    else storeUp.of().value = Number(limiters.store.up === true);
    const known = new Set([...limiters].map(({ route, name }) => `${route}\n${name}`));
    for (const family of [decisions, keys, evictions])
      family.retain(({ route, limit }) => known.has(`${route}\n${limit}`));
    for (const { route, name, config, buckets } of limiters) {
      decisions.of(route, name, "admitted");
      decisions.of(route, name, config.dry_run ? "would_refuse" : "refused");
      keys.of(route, name).value = buckets.size;
      evictions.of(route, name).value = buckets.evictions;
    }
  });

  return ({ route, limits }) => {
    if (route === undefined || limits === undefined) return;
    for (const { limit, result } of limits) byRoute.of(route).of(limit).of(result).value++;
  };
}
