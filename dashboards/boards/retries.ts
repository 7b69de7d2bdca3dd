import { board } from "../kit/board.ts";
import { figure, graph, named } from "../kit/panels.ts";
import { perSecond, ROUTE, series, share, sum, total, UPSTREAM } from "../kit/promql.ts";

const saved = series("weir_retried_requests_total", ROUTE, 'outcome="saved"');
const fallbacks = series("weir_fallbacks_total", ROUTE);
const cacheRequests = series("weir_cache_requests_total", ROUTE);
const NO_CACHE = "No route has a cache";

export const retries = board({
  name: "retries",
  title: "Retries and limits",
  question: "What did weir spare clients, what did that cost, and whom did it turn away?",
  filters: ["route", "upstream"],
  rows: {
    "What were clients spared?": [
      figure({
        title: "Saved by retries",
        description: "Requests in the time shown that failed at first and succeeded on a retry.",
        unit: "short",
        expr: `round(${total("", saved)})`,
        colours: ["green"],
      }),
      figure({
        title: "Failed despite retries",
        description: "Requests in the time shown that were retried and failed again.",
        unit: "short",
        expr: `round(${total("", series("weir_retried_requests_total", ROUTE, 'outcome="failed"'))})`,
        colours: ["green", [1, "red"]],
      }),
      figure({
        title: "Saved by fallbacks",
        description:
          "Failures in the time shown for which a stale copy, other upstream or fixed reply stood in.",
        unit: "short",
        expr: `round(${total("", fallbacks)})`,
        colours: ["green", [1, "orange"]],
      }),
      figure({
        title: "Refused with 429",
        description: "Requests in the time shown that a rate limit turned away.",
        unit: "short",
        expr: `round(${total("", series("weir_rate_limit_decisions_total", ROUTE, 'result="refused"'))})`,
        colours: ["green", [1, "orange"]],
      }),
      graph({
        title: "Retried requests",
        description: "Requests that needed a retry, by whether it saved them.",
        width: 24,
        unit: "reqps",
        stacked: true,
        lines: { "{{outcome}}": perSecond("outcome", series("weir_retried_requests_total", ROUTE)) },
        colours: { saved: "green", failed: "red" },
      }),
    ],
    "What did it cost the upstreams?": [
      graph({
        title: "Amplification",
        description: "Attempts for each first attempt. At 1, retries and hedges add no load.",
        width: 8,
        unit: "suffix:×",
        lines: {
          "{{upstream}}": share(
            "upstream",
            series("weir_attempts_total", UPSTREAM, 'kind=~"first|retry|hedge"'),
            series("weir_attempts_total", UPSTREAM, 'kind="first"'),
          ),
        },
      }).min(1),
      graph({
        title: "Retry budget left",
        description: "Retries allowed now, on the replica with the fewest. At 0, failures pass to clients.",
        width: 8,
        unit: "short",
        lines: { "{{upstream}}": `min by (upstream) (${series("weir_retry_budget_remaining", UPSTREAM)})` },
      }),
      graph({
        title: "Retry decisions",
        description: "Failed attempts that called for a retry: retried, or why not.",
        width: 8,
        unit: "reqps",
        stacked: true,
        lines: { "{{result}}": perSecond("result", series("weir_retries_total", ROUTE, UPSTREAM)) },
        colours: { retried: "green", budget_spent: "red" },
      }),
    ],
    "Who was turned away?": [
      graph({
        title: "429s by caller",
        description: "From a rate limit or from a host. The ten with the most at each moment.",
        width: 24,
        unit: "reqps",
        empty: "No 429s",
        lines: {
          "{{route}}: {{caller}}": `topk(10, ${perSecond("route, caller", series("weir_caller_requests_total", ROUTE, 'code="429"'))} > 0)`,
        },
      }),
    ],
  },
  folded: {
    "Rate limits": [
      graph({
        title: "429s by limit",
        description: "would_refuse comes from a dry run, whose requests were let through.",
        width: 10,
        unit: "reqps",
        stacked: true,
        empty: "No route has a rate_limit",
        lines: {
          "{{route}} {{limit}}: {{result}}": perSecond(
            "route, limit, result",
            series("weir_rate_limit_decisions_total", ROUTE, 'result!="admitted"'),
          ),
        },
      }),
      graph({
        title: "Buckets",
        description:
          "Clients that a limit tracks, on the fullest replica. At max_keys the oldest are forgotten.",
        width: 10,
        unit: "short",
        empty: "No route has a rate_limit",
        lines: { "{{route}} {{limit}}": `max by (route, limit) (${series("weir_rate_limit_keys", ROUTE)})` },
      }),
      figure({
        title: "Limit store",
        description: "Down if any replica cannot reach it. Shared limits then count locally.",
        width: 4,
        unit: "none",
        expr: `min(${series("weir_limit_store_up")})`,
      })
        .height(8)
        .noValue("not in use")
        .mappings(named(["down", "red"], ["up", "green"])),
    ],
    "Fallbacks and hedges": [
      graph({
        title: "Fallbacks",
        description: "Each is a failure that the client did not see and the error budget does not count.",
        unit: "reqps",
        stacked: true,
        empty: "No route has a fallback",
        lines: { "{{route}}: {{source}}": perSecond("route, source", fallbacks) },
      }),
      graph({
        title: "Hedges",
        description: "Second attempts at slow requests. If most lose, hedge_after is too short.",
        unit: "reqps",
        stacked: true,
        empty: "No route hedges",
        lines: { "{{result}}": perSecond("result", series("weir_hedges_total", ROUTE)) },
        colours: { won: "green", lost: "orange" },
      }),
    ],
    Cache: [
      graph({
        title: "Cache results",
        description: "A miss or a bypass goes upstream. Shared requests waited for another's miss.",
        width: 8,
        unit: "reqps",
        stacked: true,
        empty: NO_CACHE,
        lines: { "{{result}}": perSecond("result", cacheRequests) },
        colours: { hit: "green", miss: "blue", stale: "orange" },
      }),
      graph({
        title: "Cache size",
        description: "Bytes held. Each replica has a cache of its own.",
        width: 8,
        unit: "bytes",
        empty: NO_CACHE,
        lines: { "{{instance}}": sum("instance", series("weir_cache_bytes")) },
      }),
      graph({
        title: "Cache evictions",
        description: "Replies dropped for room. A steady rate means that the cache is too small.",
        width: 8,
        unit: "ops",
        empty: NO_CACHE,
        lines: { evictions: perSecond("", series("weir_cache_evictions_total")) },
      }),
    ],
  },
});
