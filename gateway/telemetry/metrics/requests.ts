/** What clients saw. */

import { NO_ROUTE } from "../../config/schema/index.ts";
import { type Exchange, hasFailed } from "../../core/exchange.ts";
import { grpcStatusName } from "../../core/grpc.ts";
import type { Records } from "../../core/records.ts";
import type { Exemplar } from "./histogram.ts";
import type { Metrics } from "./registry.ts";

/** Only a trace that was exported can be opened, so only those become exemplars. */
export function exemplarOf({ trace }: Exchange, spanId = trace?.spanId): Exemplar | undefined {
  return trace?.exported && spanId !== undefined ? { trace_id: trace.traceId, span_id: spanId } : undefined;
}

export function observeRequests(metrics: Metrics, records: Records): void {
  const requests = metrics.counter(
    "requests_total",
    "Requests that have ended. The cause is none unless something went wrong.",
    ["route", "code", "cause"],
  );
  const failures = metrics.counter(
    "request_failures_total",
    "Requests that got a 5xx, a gRPC status that counts as one, or a reply cut short: what an error budget counts.",
    ["route"],
  );
  const grpcCalls = metrics.counter("grpc_requests_total", "gRPC calls that have ended with a status.", [
    "route",
    "grpc_status",
  ]);
  const duration = metrics.histogram(
    "request_duration_seconds",
    "From a request's arrival to its response headers.",
    ["route"],
  );
  const inFlight = metrics.gauge("requests_in_flight", "Requests and streams that have not ended.", [
    "route",
  ]);
  const bytesIn = metrics.counter("request_bytes_total", "Body bytes from clients.", ["route"]);
  const bytesOut = metrics.counter("response_bytes_total", "Body bytes to clients.", ["route"]);

  records.exchanges.subscribe((exchange) => {
    const route = exchange.route ?? NO_ROUTE;
    requests.of(route, exchange.status, exchange.cause ?? "none").value++;
    if (exchange.grpc?.status !== undefined)
      grpcCalls.of(route, grpcStatusName(exchange.grpc.status)).value++;
    if (hasFailed(exchange)) failures.of(route).value++;
    // To the headers, or every long download and WebSocket would count as a slow request.
    const seconds =
      ((exchange.answeredAt ?? exchange.endedAt ?? exchange.startedAt) - exchange.startedAt) / 1000;
    duration.of(route).observe(seconds, exemplarOf(exchange));
    if (exchange.bytesIn > 0) bytesIn.of(route).value += exchange.bytesIn;
    bytesOut.of(route).value += exchange.bytesOut;
  });

  metrics.collect(({ routes }) => {
    for (const route of [NO_ROUTE, ...routes.map(({ name }) => name)]) {
      if (route !== NO_ROUTE) requests.of(route, 200, "none");
      failures.of(route);
      bytesIn.of(route);
      inFlight.of(route).value = 0;
    }
    for (const { exchange } of records.inFlight) inFlight.of(exchange.route ?? NO_ROUTE).value++;
  });
}
