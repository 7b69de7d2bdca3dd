/** What upstreams were sent, and what retries made of it. */
import { type Attempt, type Exchange, hasFailed } from "../../core/exchange.ts";
import { lastByteMs, type Phases } from "../../core/phases.ts";
import type { Records } from "../../core/records.ts";
import { COARSE_BOUNDS, exportedSpan } from "./histogram.ts";
import { Memo } from "./memo.ts";
import type { Metrics } from "./registry.ts";

/** Returns the function that counts an exchange. */
export function observeAttempts(metrics: Metrics, records: Records): (exchange: Exchange) => void {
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
  const responses = metrics.counter(
    "upstream_responses_total",
    "Replies from a host, by the status that it gave.",
    ["upstream", "host", "code"],
  );
  const lastByte = metrics.histogram(
    "attempt_last_byte_seconds",
    "From an attempt's start to the end of its reply, less waits for the client. Streams are left out.",
    ["upstream", "host"],
    COARSE_BOUNDS,
  );
  const phases = metrics.counter(
    "attempt_phase_seconds_total",
    "Time that attempts spent in each phase: queue, connect, tls, wait or body.",
    ["upstream", "host", "phase"],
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

  const byHost = metrics.memo(
    (upstream) =>
      new Memo((host: string) => ({
        attempts: new Memo(
          (kind: string) => new Memo((result: string) => attempts.of(upstream, host, kind, result)),
        ),
        responses: new Memo((code: number) => responses.of(upstream, host, code)),
        duration: duration.of(upstream, host),
        lastByte: lastByte.of(upstream, host),
        phases: new Memo((phase: keyof Phases) => phases.of(upstream, host, phase)),
        // The others are rare, and get a series only once they have taken time.
        connect: phases.of(upstream, host, "connect"),
        wait: phases.of(upstream, host, "wait"),
        body: phases.of(upstream, host, "body"),
      })),
  );

  function observe(exchange: Exchange, attempt: Attempt): void {
    const { upstream, startedAt, status, retry, queuedMs, tlsMs = 0 } = attempt;
    const series = byHost.of(upstream).of(attempt.host);
    const span = exportedSpan(exchange, attempt.spanId);
    // A phase that never ended lasts until the failure, or a host that hangs would look fast.
    const headAt = attempt.answeredAt ?? attempt.endedAt ?? startedAt;
    const connectedAt = attempt.connectedAt ?? headAt;
    series.attempts.of(attempt.kind).of(attempt.cause ?? "ok").value++;
    series.duration.observe((headAt - startedAt) / 1000, span);
    if (queuedMs > 0) series.phases.of("queue").value += queuedMs / 1000;
    if (tlsMs > 0) series.phases.of("tls").value += tlsMs / 1000;
    series.connect.value += Math.max(0, connectedAt - startedAt - tlsMs) / 1000;
    series.wait.value += Math.max(0, headAt - connectedAt - attempt.uploadMs) / 1000;
    if (status !== undefined) series.responses.of(status).value++;
    const wholeMs = lastByteMs(attempt);
    if (wholeMs !== undefined) {
      series.lastByte.observe(wholeMs / 1000, span);
      series.body.value += Math.max(0, wholeMs + attempt.uploadMs - (headAt - startedAt)) / 1000;
    }
    if (retry !== undefined && exchange.route !== undefined)
      retries.of(exchange.route, upstream, retry).value++;
  }

  function count(exchange: Exchange): void {
    let wasRetried = false;
    for (const attempt of exchange.attempts) {
      observe(exchange, attempt);
      wasRetried ||= attempt.retry === "retried";
    }
    if (!wasRetried || exchange.route === undefined) return;
    const saved =
      exchange.answeredBy !== undefined &&
      exchange.answeredBy.retry === undefined &&
      exchange.fallback === undefined &&
      !hasFailed(exchange);
    retried.of(exchange.route, saved ? "saved" : "failed").value++;
  }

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
  return count;
}
