/** The upstreams of a split, side by side. */
import { graph } from "../kit/panels.ts";
import { perSecond, quantile, ROUTE, series, share } from "../kit/promql.ts";

const BY = "route, upstream";
const LEGEND = "{{route}}: {{upstream}}";
const requests = (...matchers: string[]): string => series("weir_split_requests_total", ROUTE, ...matchers);
const waits = series("weir_split_wait_seconds_bucket", ROUTE);
const common = { width: 8, empty: "No route has a split" };

export const split = [
  graph({
    ...common,
    title: "Failures by version",
    description: "The share of each upstream's requests, after retries and before any fallback.",
    unit: "percentunit",
    lines: { [LEGEND]: share(BY, requests('result="failed"'), requests()) },
  }),
  graph({
    ...common,
    title: "4xx by version",
    description: "The share of each upstream's requests.",
    unit: "percentunit",
    lines: { [LEGEND]: share(BY, requests('result="client_error"'), requests()) },
  }),
  graph({
    ...common,
    title: "Latency by version",
    description: "To the response headers, once connected. Failures are left out.",
    unit: "s",
    lines: { [`${LEGEND} p99`]: quantile(0.99, BY, waits), [`${LEGEND} p50`]: quantile(0.5, BY, waits) },
  }),
  graph({
    ...common,
    title: "Requests by version",
    description: "What the cache answered is left out.",
    unit: "reqps",
    lines: { [LEGEND]: perSecond(BY, requests()) },
  }),
  graph({
    ...common,
    title: "Share by version",
    description: "The mean over replicas. It falls to 0 while an upstream is withdrawn or has no host.",
    unit: "percentunit",
    stacked: true,
    lines: { [LEGEND]: `avg by (${BY}) (${series("weir_split_share", ROUTE)})` },
  }),
  graph({
    ...common,
    title: "Replicas that withdrew it",
    description: "Each replica judges for itself. `weir why` gives the evidence.",
    unit: "short",
    empty: "No route has split_guard",
    lines: { [LEGEND]: `sum by (${BY}) (${series("weir_split_withdrawn", ROUTE)})` },
  }),
];
