/** An internal client's `x-envoy-*` orders. The listener has already removed anyone else's. */
import { condition, type RetryCondition, retry as retrySchema } from "../../config/schema/retry.ts";
import type { RouteConfig } from "../../config/schema/route.ts";
import { getHeader, type HeaderList, removeHeader } from "../../core/headers.ts";
import type { UpstreamHandler } from "../../upstream/call.ts";

const ENVOY_RETRY = retrySchema.parse({ retries: 1, on: [], another_host: false });
const MAX_RETRIES = 100;

/** Runs the route as `build` makes it; a request that gives orders gets a chain built for it alone. */
export function withOverrides(
  route: RouteConfig,
  build: (route: RouteConfig) => UpstreamHandler,
): UpstreamHandler {
  const usual = build(route);
  return (call) => {
    if (getHeader(call.request.headers, "x-envoy-internal") === undefined) return usual(call);
    const headers = [...call.request.headers];
    const ordered = obey(route, headers);
    const quietTimeout = take(headers, "upstream-rq-timeout-alt-response") !== undefined;
    const handle = headers.length === call.request.headers.length ? usual : build(ordered);
    return handle({ ...call, request: { ...call.request, headers } }).then((reply) =>
      quietTimeout && (reply.cause === "timeout" || reply.cause === "per_try_timeout")
        ? { ...reply, status: 204 }
        : reply,
    );
  };
}

function take(headers: HeaderList, order: string): string | undefined {
  const value = getHeader(headers, `x-envoy-${order}`);
  removeHeader(headers, `x-envoy-${order}`);
  return value;
}

function obey(route: RouteConfig, headers: HeaderList): RouteConfig {
  const words = (order: string): string[] =>
    take(headers, order)
      ?.split(",")
      .map((word) => word.trim()) ?? [];
  const number = (order: string): number | undefined =>
    words(order)
      .filter((word) => /^\d{1,9}$/.test(word))
      .map(Number)[0];

  const retryOn = words("retry-on");
  const statuses = words("retriable-status-codes");
  const names = words("retriable-header-names");
  const added = [
    ...retryOn.map((word) => (word === "retriable-4xx" ? "409" : word.replace(/^\d+$/, ""))),
    ...words("retry-grpc-on").map((word) => `grpc-${word}`),
    ...(retryOn.includes("retriable-status-codes") ? statuses : []),
  ].flatMap((word): RetryCondition[] => [condition.safeParse(word).data ?? []].flat());
  const tests = retryOn.includes("retriable-headers")
    ? names.map((name) => [name.toLowerCase(), [{ present: true }]])
    : [];

  const base = route.retry ?? ENVOY_RETRY;
  const perTry = number("upstream-rq-per-try-timeout-ms") ?? base.per_try_timeout;
  const hedges = take(headers, "hedge-on-per-try-timeout") === "true" && perTry > 0;
  return {
    ...route,
    timeout: number("upstream-rq-timeout-ms") ?? route.timeout,
    ...(hedges && { hedge_after: perTry }),
    retry: {
      ...base,
      on: [...base.on, ...added],
      on_headers: { ...base.on_headers, ...Object.fromEntries(tests) },
      retries: Math.min(number("max-retries") ?? base.retries, MAX_RETRIES),
      per_try_timeout: hedges ? 0 : perTry,
    },
  };
}
