/** How Envoy would describe the end of an exchange: its response flags and its response code details. */
import type { Cause } from "../../core/causes.ts";
import type { Attempt, Exchange } from "../../core/exchange.ts";
import { getHeader } from "../../core/headers.ts";

export const FLAG_NAMES = {
  URX: "UpstreamRetryLimitExceeded",
  UH: "NoHealthyUpstream",
  UT: "UpstreamRequestTimeout",
  UR: "UpstreamRemoteReset",
  UF: "UpstreamConnectionFailure",
  UC: "UpstreamConnectionTermination",
  UO: "UpstreamOverflow",
  NR: "NoRouteFound",
  DI: "DelayInjected",
  FI: "FaultInjected",
  RL: "RateLimited",
  UAEX: "UnauthorizedExternalService",
  DC: "DownstreamConnectionTermination",
  SI: "StreamIdleTimeout",
  DPE: "DownstreamProtocolError",
  UPE: "UpstreamProtocolError",
  NC: "NoClusterFound",
} as const;

export type Flag = keyof typeof FLAG_NAMES;

function reset(reason: string): string {
  return `upstream_reset_before_response_started{${reason}}`;
}

type Ending = readonly [flag: Flag | undefined, details: string];

// biome-ignore format: a table reads best in columns
const ENDINGS: Readonly<Record<Cause, Ending>> = {
  bad_request:         ["DPE",     "http1.codec_error"],
  ambiguous_path:      [undefined, "path_normalization_failed"],
  ambiguous_request:      [undefined, "path_normalization_failed"],
  no_route:            ["NR",      "route_not_found"],
  client_timeout:      ["SI",      "stream_idle_timeout"],
  request_too_large:   [undefined, "request_payload_too_large"],
  rate_limited:        ["RL",      "local_rate_limited"],
  headers_too_large:   ["DPE",     "http1.headers_too_large"],
  client_closed:       ["DC",      "downstream_remote_disconnect"],
  http10_refused:      ["DPE",     "low_version"],
  upgrade_refused:     [undefined, "upgrade_failed"],
  connect_refused:     ["NR",      "route_not_found"],
  connect_failure:     ["UF",      reset("remote_connection_failure")],
  connect_timeout:     ["UF",      reset("connection_timeout")],
  tls_failure:         ["UF",      reset("remote_connection_failure")],
  reset:               ["UC",      reset("connection_termination")],
  stale_connection:    ["UC",      reset("connection_termination")],
  refused_stream:      ["UR",      reset("remote_refused_stream_reset")],
  protocol_error:      ["UPE",     reset("protocol_error")],
  per_try_timeout:     ["UT",      "upstream_per_try_timeout"],
  timeout:             ["UT",      "response_timeout"],
  idle_timeout:        ["SI",      "stream_idle_timeout"],
  deadline_exceeded:   [undefined, "max_duration_timeout"],
  upstream_error:      [undefined, "via_upstream"],
  no_healthy_upstream: ["UH",      "no_healthy_upstream"],
  endpoint_ejected:    ["UH",      "no_healthy_upstream"],
  dns_failure:         ["UH",      "no_healthy_upstream"],
  unknown_upstream:    ["NC",      "cluster_not_found"],
  overloaded:          ["UO",      reset("overflow")],
  fault_injected:      ["FI",      "fault_filter_abort"],
  // Envoy has no word for these, so they keep weir's.
  expectation_failed:  [undefined, "expectation_failed"],
  credentials_failure: [undefined, "credentials_failure"],
  auth_missing:        [undefined, "auth_missing"],
  auth_invalid:        [undefined, "auth_invalid"],
  auth_expired:        [undefined, "auth_expired"],
  auth_forbidden:      [undefined, "auth_forbidden"],
  auth_denied:         [undefined, "auth_denied"],
  auth_unavailable:    [undefined, "auth_unavailable"],
  cancelled:           [undefined, "cancelled"],
  abandoned:           [undefined, "abandoned"],
  shutting_down:       [undefined, "shutting_down"],
  middleware_error:    [undefined, "middleware_error"],
  middleware_timeout:  [undefined, "middleware_timeout"],
  internal_error:      [undefined, "internal_error"],
};

/** An HTTP/2 host gave up on the one stream, and kept the connection. */
export function isStreamReset(attempt: Attempt | undefined): boolean {
  return attempt?.detail?.startsWith("stream reset") === true;
}

/** Envoy tells apart some endings that are one cause to weir. An unparsed request has no target. */
function endingOf(
  { target, authority, headers, attempts, answeredBy, auth }: Exchange,
  cause: Cause,
): Ending {
  if (auth?.detail !== undefined && auth.refusal === cause)
    return [auth.method === "forward" ? "UAEX" : undefined, auth.detail];
  const detail = attempts.at(-1)?.detail ?? "";
  if (cause === "bad_request" && target.includes("#")) return ENDINGS.ambiguous_path;
  if (cause === "bad_request" && target !== "" && authority === "") return [undefined, "missing_host_header"];
  if (cause === "bad_request" && headers.some((text, index) => index % 2 === 0 && text.includes("_")))
    return ["DPE", "http1.unexpected_underscore"];
  if (cause === "headers_too_large" && target !== "") return ["DPE", "http1.too_many_headers"];
  if (cause === "connect_failure" && detail.includes("ECONNREFUSED"))
    return ["UF", reset("remote_connection_failure|delayed_connect_error:_Connection_refused")];
  const streamReset = cause === "reset" && isStreamReset(attempts.at(-1));
  if ((cause === "reset" || cause === "protocol_error") && answeredBy?.status !== undefined) {
    const [flag, reason] = streamReset
      ? (["UR", "remote_reset"] as const)
      : (["UPE", "protocol_error"] as const);
    return [flag, `upstream_reset_after_response_started{${reason}}`];
  }
  return streamReset ? ["UR", reset("remote_reset")] : ENDINGS[cause];
}

/** In the order in which they were raised. */
export function responseFlags(exchange: Exchange): Flag[] {
  const { cause, fault, attempts } = exchange;
  const decision = attempts.at(-1)?.retry;
  const raised: (Flag | false | undefined)[] = [
    fault?.startsWith("delayed") && "DI",
    decision === "exhausted" && "URX",
    decision === "budget_spent" && "UO",
    cause && endingOf(exchange, cause)[0],
  ];
  return raised.filter((flag) => typeof flag === "string");
}

export function responseDetails(exchange: Exchange): string | undefined {
  const { cause, answeredBy, answeredAt, route, method, status, headers } = exchange;
  if (cause !== undefined) return endingOf(exchange, cause)[1];
  if (answeredAt === undefined) return undefined;
  if (answeredBy !== undefined) return "via_upstream";
  if (route === undefined) return "path_normalization_failed";
  const preflight =
    method === "OPTIONS" && status === 200 && getHeader(headers, "access-control-request-method");
  return preflight ? "cors_response" : "direct_response";
}

/** Envoy reports 0 for a client that left before it was answered. */
export function responseCode({ status, answeredAt }: Exchange): number {
  return answeredAt === undefined ? 0 : status;
}
