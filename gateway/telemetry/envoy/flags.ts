/** How Envoy would describe the end of an exchange: its response flags and its response code details. */
import type { Cause } from "../../proxy/causes.ts";
import type { Exchange } from "../../proxy/exchange.ts";

/** In the order in which Envoy prints them. */
export const FLAG_NAMES = {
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
  DC: "DownstreamConnectionTermination",
  URX: "UpstreamRetryLimitExceeded",
  SI: "StreamIdleTimeout",
  DPE: "DownstreamProtocolError",
  UPE: "UpstreamProtocolError",
  NC: "NoClusterFound",
} as const;

export type Flag = keyof typeof FLAG_NAMES;

const ORDER = Object.keys(FLAG_NAMES) as Flag[];

function reset(reason: string): string {
  return `upstream_reset_before_response_started{${reason}}`;
}

// biome-ignore format: a table reads best in columns
const ENDINGS: Readonly<Record<Cause, readonly [flag: Flag | undefined, details: string]>> = {
  bad_request:         ["DPE",     "http1.codec_error"],
  ambiguous_path:      [undefined, "path_normalization_failed"],
  no_route:            ["NR",      "route_not_found"],
  client_timeout:      ["SI",      "stream_idle_timeout"],
  rate_limited:        ["RL",      "local_rate_limited"],
  headers_too_large:   ["DPE",     "http1.headers_too_large"],
  client_closed:       ["DC",      "downstream_remote_disconnect"],
  http10_refused:      [undefined, "low_version"],
  upgrade_refused:     [undefined, "upgrade_failed"],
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
  upstream_error:      [undefined, "via_upstream"],
  no_healthy_upstream: ["UH",      "no_healthy_upstream"],
  dns_failure:         ["UH",      "no_healthy_upstream"],
  unknown_upstream:    ["NC",      "cluster_not_found"],
  overloaded:          ["UO",      reset("overflow")],
  fault_injected:      ["FI",      "fault_filter_abort"],
  // Envoy has no word for these, so they keep weir's.
  credentials_failure: [undefined, "credentials_failure"],
  cancelled:           [undefined, "cancelled"],
  abandoned:           [undefined, "abandoned"],
  shutting_down:       [undefined, "shutting_down"],
  internal_error:      [undefined, "internal_error"],
};

export function responseFlags({ cause, fault, attempts }: Exchange): Flag[] {
  const decision = attempts.at(-1)?.retry;
  const raised = [
    cause && ENDINGS[cause][0],
    fault?.startsWith("delayed") && "DI",
    decision === "exhausted" && "URX",
    decision === "budget_spent" && "UO",
  ];
  return ORDER.filter((flag) => raised.includes(flag));
}

export function responseDetails({ cause, answeredBy, answeredAt }: Exchange): string | undefined {
  if (cause !== undefined) return ENDINGS[cause][1];
  if (answeredAt === undefined) return undefined;
  return answeredBy === undefined ? "direct_response" : "via_upstream";
}

/** Envoy reports 0 for a client that left before it was answered. */
export function responseCode({ status, answeredAt }: Exchange): number {
  return answeredAt === undefined ? 0 : status;
}
