/** The `x-envoy-*` headers by which Envoy's router reports what it did. */

import { isIP } from "node:net";
import type { Config } from "../../config/schema/index.ts";
import type { RouteConfig } from "../../config/schema/route.ts";
import type { Call, Policy } from "../../core/call.ts";
import { type Clock, workingTime } from "../../core/clock.ts";
import { formatGrpcTimeout } from "../../core/grpc.ts";
import { getHeader, removeHeader, setHeader } from "../../core/headers.ts";
import type { UpstreamPolicy } from "../../upstream/call.ts";

/** Whether a call's listener wants these headers. */
function talkative({ listeners }: Config): (call: Call) => boolean {
  const quiet = new Set(
    listeners.filter(({ envoy }) => envoy?.suppress_envoy_headers).map(({ name }) => name),
  );
  return ({ exchange }) => !quiet.has(exchange.listener);
}

/** Around each attempt. */
export function attemptHeaders(route: RouteConfig, config: Config, clock: Clock): UpstreamPolicy {
  const talks = talkative(config);
  const perTry = route.retry?.per_try_timeout ?? 0;
  const counts = route.attempt_count ?? [];

  return (next) => async (call) => {
    const { attempts } = call.exchange;
    const headers = [...call.request.headers];
    const left =
      attempts.length === 0 || call.deadline.at === Infinity
        ? route.timeout
        : Math.max(1, call.deadline.at - workingTime(clock));
    const expected = Math.round(Math.min(perTry || Infinity, left || Infinity));
    if (expected !== Infinity && talks(call))
      setHeader(headers, "x-envoy-expected-rq-timeout-ms", String(expected));
    if (expected !== Infinity && route.grpc_timeout && call.exchange.grpc)
      setHeader(headers, "grpc-timeout", formatGrpcTimeout(expected));
    if (counts.includes("request")) setHeader(headers, "x-envoy-attempt-count", String(attempts.length + 1));

    const reply = await next({ ...call, request: { ...call.request, headers } });
    const answeredAt = reply.attempt?.answeredAt;
    if (answeredAt !== undefined && call.request.upgrade === undefined && talks(call)) {
      setHeader(
        reply.headers,
        "x-envoy-upstream-service-time",
        String(Math.floor(answeredAt - (attempts[0]?.startedAt ?? answeredAt))),
      );
    }
    if (reply.attempt === undefined) removeHeader(reply.headers, "retry-after");
    if (reply.cause === "overloaded" && talks(call)) reply.headers.push("x-envoy-overloaded", "true");
    if (counts.includes("response"))
      setHeader(reply.headers, "x-envoy-attempt-count", String(attempts.length));
    return reply;
  };
}

/** Before a rewrite, so that the upstream can tell what the client asked for. */
export function originalHeaders(
  { rewrite = {}, split = [], upstream }: RouteConfig,
  config: Config,
): Policy | undefined {
  const talks = talkative(config);
  const movesPath = (rewrite.prefix ?? rewrite.path ?? rewrite.regex) !== undefined;
  const hosts = config.upstreams[upstream ?? split[0]?.upstream ?? ""]?.hosts ?? [];
  const hasNames = hosts.some(({ hostname, address }) => hostname !== undefined || isIP(address.host) === 0);
  const movesHost =
    Boolean(rewrite.host ?? (rewrite.own_host && hasNames)) || split.some(({ host }) => host !== undefined);
  if (!movesPath && !movesHost && rewrite.host_from === undefined) return undefined;

  return (next) => (call) => {
    if (!talks(call)) return next(call);
    const headers = [...call.request.headers];
    if (movesPath) setHeader(headers, "x-envoy-original-path", call.request.target);
    if (movesHost || (rewrite.host_from && getHeader(headers, rewrite.host_from)))
      setHeader(headers, "x-envoy-original-host", getHeader(headers, "host") ?? "");
    return next({ ...call, request: { ...call.request, headers } });
  };
}
