/** What clients saw. */

import { NO_ROUTE } from "../../config/schema/index.ts";
import type { RouteConfig } from "../../config/schema/route.ts";
import { type Exchange, hasFailed } from "../../core/exchange.ts";
import { grpcStatusName } from "../../core/grpc.ts";
import type { Records } from "../../core/records.ts";
import { exportedSpan } from "./histogram.ts";
import { Memo } from "./memo.ts";
import { observeNames } from "./names.ts";
import { observeObjectives } from "./objectives.ts";
import type { Metrics } from "./registry.ts";

/** Returns the function that counts an exchange. */
export function observeRequests(metrics: Metrics, records: Records): (exchange: Exchange) => void {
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
  const targets = metrics.gauge("route_upstream_info", "1 for each upstream that a route sends clients to.", [
    "route",
    "upstream",
  ]);
  const namesOf = observeNames(metrics);
  const objectiveOf = observeObjectives(metrics);

  const byRoute = metrics.memo((route) => ({
    requests: new Memo((cause: string) => new Memo((code: number) => requests.of(route, code, cause))),
    grpcCalls: new Memo((status: string) => grpcCalls.of(route, status)),
    failures: failures.of(route),
    duration: duration.of(route),
    bytesIn: bytesIn.of(route),
    bytesOut: bytesOut.of(route),
    countByName: namesOf(route),
    countSlow: objectiveOf(route),
  }));

  metrics.collect(({ routes }) => {
    for (const route of [NO_ROUTE, ...routes.map(({ name }) => name)]) {
      if (route !== NO_ROUTE) requests.of(route, 200, "none");
      failures.of(route);
      bytesIn.of(route);
      inFlight.of(route).value = 0;
    }
    for (const { exchange } of records.inFlight) inFlight.of(exchange.route ?? NO_ROUTE).value++;
  });
  metrics.collect(({ routes }) => {
    targets.retain(({ route = "", upstream }) => upstreamsOf(metrics.route(route)).includes(upstream));
    for (const route of routes) {
      for (const upstream of upstreamsOf(route))
        if (upstream !== undefined) targets.of(route.name, upstream).value = 1;
    }
  });

  return (exchange) => {
    const series = byRoute.of(exchange.route ?? NO_ROUTE);
    const failed = hasFailed(exchange);
    const span = exportedSpan(exchange);
    // To the headers, or every long download and WebSocket would count as a slow request.
    const ms = (exchange.answeredAt ?? exchange.endedAt ?? exchange.startedAt) - exchange.startedAt;
    series.requests.of(exchange.cause ?? "none").of(exchange.status).value++;
    if (exchange.grpc?.status !== undefined)
      series.grpcCalls.of(grpcStatusName(exchange.grpc.status)).value++;
    if (failed) series.failures.value++;
    series.duration.observe(ms / 1000, span);
    series.bytesIn.value += exchange.bytesIn;
    series.bytesOut.value += exchange.bytesOut;
    series.countByName(exchange, failed, ms / 1000, span);
    series.countSlow?.(ms);
  };
}

function upstreamsOf(route: RouteConfig | undefined): (string | undefined)[] {
  return route === undefined
    ? []
    : [route, ...(route.split ?? []), ...route.fallback].map(({ upstream }) => upstream);
}
