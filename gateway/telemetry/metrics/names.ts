/** Requests by endpoint and by caller. */
import { type Exchange, OTHER } from "../../core/exchange.ts";
import { COARSE_BOUNDS, type SpanRef } from "./histogram.ts";
import { Memo } from "./memo.ts";
import type { Metrics } from "./registry.ts";

/** A client may make up any method. */
const METHODS = new Set(["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS", "QUERY"]);

export type CountByName = (
  exchange: Exchange,
  failed: boolean,
  seconds: number,
  span: SpanRef | undefined,
) => void;

/** Returns what makes a route's counter. That keeps series, so it belongs in one of the metrics' memos. */
export function observeNames(metrics: Metrics): (route: string) => CountByName {
  const endpointRequests = metrics.counter(
    "endpoint_requests_total",
    "Requests that have ended, by endpoint.",
    ["route", "method", "endpoint", "code"],
  );
  const endpointFailures = metrics.counter(
    "endpoint_failures_total",
    "What weir_request_failures_total counts, by endpoint.",
    ["route", "method", "endpoint"],
  );
  const endpointDuration = metrics.histogram(
    "endpoint_duration_seconds",
    "From a request's arrival to its response headers, by endpoint.",
    ["route", "method", "endpoint"],
    COARSE_BOUNDS,
  );
  const callerRequests = metrics.counter("caller_requests_total", "Requests that have ended, by caller.", [
    "route",
    "caller",
    "code",
  ]);
  const callerFailures = metrics.counter(
    "caller_failures_total",
    "What weir_request_failures_total counts, by caller.",
    ["route", "caller"],
  );

  return (route) => {
    const methods = new Memo(
      (method: string) =>
        new Memo((endpoint: string) => ({
          requests: new Memo((code: number) => endpointRequests.of(route, method, endpoint, code)),
          failures: endpointFailures.of(route, method, endpoint),
          duration: endpointDuration.of(route, method, endpoint),
        })),
    );
    const callers = new Memo((caller: string) => ({
      requests: new Memo((code: number) => callerRequests.of(route, caller, code)),
      failures: callerFailures.of(route, caller),
    }));

    return ({ method, endpoint, caller, status }, failed, seconds, span) => {
      if (endpoint !== undefined) {
        const series = methods.of(METHODS.has(method) ? method : OTHER).of(endpoint);
        series.requests.of(status).value++;
        series.duration.observe(seconds, span);
        if (failed) series.failures.value++;
      }
      if (caller !== undefined) {
        const series = callers.of(caller);
        series.requests.of(status).value++;
        if (failed) series.failures.value++;
      }
    };
  };
}
