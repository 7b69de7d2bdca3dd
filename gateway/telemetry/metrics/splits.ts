/** The upstreams of each split side by side, and what `split_guard` did. */
import type { Exchange } from "../../core/exchange.ts";
import { WITHDRAWAL_REASONS } from "../../core/withdrawal.ts";
import { outcomeOf } from "../../policies/split/outcome.ts";
import type { Sources } from "../sources.ts";
import { exportedSpan } from "./histogram.ts";
import { Memo } from "./memo.ts";
import type { Metrics } from "./registry.ts";

const RESULTS = ["ok", "client_error", "failed"] as const;

/** Returns the function that counts an exchange. */
export function observeSplits(
  metrics: Metrics,
  { records, clock, splitGuards }: Sources,
): (exchange: Exchange) => void {
  const labels = ["route", "upstream"];
  const requests = metrics.counter(
    "split_requests_total",
    "Requests that a split sent to an upstream, after retries and before any fallback: ok, client_error or failed.",
    [...labels, "result"],
  );
  const wait = metrics.histogram(
    "split_wait_seconds",
    "How long an upstream of a split took to send its response headers, once connected.",
    labels,
  );
  const share = metrics.gauge(
    "split_share",
    "The part of a split's requests that an upstream gets now, from 0 to 1.",
    labels,
  );
  const withdrawn = metrics.gauge("split_withdrawn", "1 while `split_guard` keeps an upstream out.", labels);
  const withdrawals = metrics.counter(
    "split_withdrawals_total",
    "Times that `split_guard` took an upstream out: for failures, client_errors or latency.",
    [...labels, "reason"],
  );

  const byRoute = metrics.memo((route) => ({
    isSplit: metrics.route(route)?.split !== undefined,
    series: new Memo((upstream: string) => ({
      requests: new Memo((result: (typeof RESULTS)[number]) => requests.of(route, upstream, result)),
      wait: wait.of(route, upstream),
    })),
  }));

  records.events.subscribe((event) => {
    if (event.type === "upstream_withdrawn")
      withdrawals.of(event.route, event.upstream, event.reason).value++;
  });

  metrics.collect(({ routes }) => {
    share.clear();
    withdrawn.clear();
    for (const { name, split } of routes) {
      if (split === undefined) continue;
      const guard = splitGuards.of(name);
      const total = split.reduce((sum, { weight }) => sum + weight, 0);
      for (const { upstream, weight } of split) {
        for (const result of RESULTS) requests.of(name, upstream, result);
        share.of(name, upstream).value += guard ? 0 : weight / total;
        if (guard === undefined) continue;
        withdrawn.of(name, upstream);
        for (const reason of WITHDRAWAL_REASONS) withdrawals.of(name, upstream, reason);
      }
      for (const [upstream, part] of guard?.lineup() ?? []) share.of(name, upstream.name).value = part;
    }
    for (const { route, upstream } of splitGuards.withdrawals) withdrawn.of(route, upstream).value = 1;
  });

  return (exchange) => {
    const { route, upstream } = exchange;
    if (route === undefined || upstream === undefined) return;
    const { isSplit, series } = byRoute.of(route);
    const outcome = isSplit ? outcomeOf(exchange, upstream, clock.now()) : undefined;
    if (outcome === undefined) return;
    const { failed, status, waitedMs } = outcome;
    series.of(upstream).requests.of(failed ? "failed" : status >= 400 ? "client_error" : "ok").value++;
    if (!failed) series.of(upstream).wait.observe(waitedMs / 1000, exportedSpan(exchange));
  };
}
