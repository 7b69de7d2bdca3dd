/** What upstreams were sent, and what retries made of it. */
import { type Attempt, type Exchange, hasFailed } from "../../core/exchange.ts";
import type { Records } from "../../core/records.ts";
import type { Metrics } from "./registry.ts";
import { exemplarOf } from "./requests.ts";

export function observeAttempts(metrics: Metrics, records: Records): void {
  const attempts = metrics.counter(
    "attempts_total",
    "Requests sent to a host. The result is ok, or the cause of the failure.",
    ["upstream", "host", "kind", "result"],
  );
  const duration = metrics.histogram(
    "attempt_duration_seconds",
    "From an attempt's start to its response headers, or to its failure.",
    ["upstream", "host"],
  );
  const retries = metrics.counter(
    "retries_total",
    "Failed attempts that called for a retry: retried, or why not.",
    ["route", "upstream", "result"],
  );
  const retried = metrics.counter(
    "retried_requests_total",
    "Requests that were retried, by whether that saved them.",
    ["route", "outcome"],
  );

  function observe(exchange: Exchange, attempt: Attempt): void {
    const { upstream, host, startedAt, cause, retry } = attempt;
    attempts.of(upstream, host, attempt.kind, cause ?? "ok").value++;
    const seconds = ((attempt.answeredAt ?? attempt.endedAt ?? startedAt) - startedAt) / 1000;
    duration.of(upstream, host).observe(seconds, exemplarOf(exchange, attempt.spanId));
    if (retry !== undefined && exchange.route !== undefined)
      retries.of(exchange.route, upstream, retry).value++;
  }

  records.exchanges.subscribe((exchange) => {
    for (const attempt of exchange.attempts) observe(exchange, attempt);
    if (exchange.route === undefined || !exchange.attempts.some(({ retry }) => retry === "retried")) return;
    const saved =
      exchange.answeredBy !== undefined &&
      exchange.answeredBy.retry === undefined &&
      exchange.fallback === undefined &&
      !hasFailed(exchange);
    retried.of(exchange.route, saved ? "saved" : "failed").value++;
  });
  for (const background of [records.copies, records.backgroundFetches]) {
    background.subscribe(({ exchange, attempts: made }) => {
      for (const attempt of made) observe(exchange, attempt);
    });
  }

  metrics.collect(({ routes }) => {
    for (const route of routes) {
      if (!route.retry) continue;
      for (const outcome of ["saved", "failed"]) retried.of(route.name, outcome);
      for (const upstream of route.split?.map((share) => share.upstream) ?? [route.upstream]) {
        if (upstream !== undefined)
          for (const result of ["retried", "budget_spent"]) retries.of(route.name, upstream, result);
      }
    }
  });
}
