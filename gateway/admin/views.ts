/** The JSON that the API gives, and the console and commands read. Times are milliseconds since 1970. */

import type { GatewayEvent } from "../core/events.ts";
import type { EndpointName, Evidence } from "../core/evidence.ts";
import type { ExampleRequest, OpenFinding } from "../core/finding.ts";
import type { Withdrawal } from "../core/withdrawal.ts";
import type { Severity } from "../telemetry/narrate.ts";
import type { Summary } from "../telemetry/summary.ts";
import type { Outcome } from "./history/outcome.ts";
import type { RouteTally } from "./history/tallies.ts";
import type { Latency, TrafficPoint } from "./history/traffic.ts";

export type { TrafficPoint };

export interface FindingView extends OpenFinding {
  /** For the trusted. `/api/requests/ID` has each of them. */
  readonly examples?: readonly ExampleRequest[];
}

export interface WhyView {
  /** Worst first. Empty when nothing stands out. */
  readonly findings: readonly FindingView[];
}

export interface TrafficView {
  seconds: TrafficPoint[];
  last_minute: Latency;
}

export interface WithdrawalView extends Withdrawal {
  why: string;
}

export interface StatusView {
  /** The upstreams that `split_guard` keeps out. */
  withdrawn: WithdrawalView[];
  /** Tells this gateway from its replicas, until it restarts. Absent from the answers of earlier releases. */
  id?: string;
  version: string;
  time: number;
  started_at: number;
  ready: boolean;
  /** Whether this caller may see requests and config, and make changes. */
  trusted: boolean;
  in_flight: number;
  listeners: { name: string; url: string; connections: number }[];
  last_reload: { time: number; applied: boolean; error: string | undefined } | undefined;
  /** The policies that any route has. */
  policies: string[];
  route_count: number;
  /** How many routes match `text`, before `routes` limits them. */
  matching_routes: number;
  routes: RouteView[];
}

export interface RouteView {
  name: string;
  upstreams: string[];
  policies: string[];
  last_minute: RouteTally;
  /** At least this many of its latest requests have failed, however long ago. */
  failed_in_a_row: number;
}

export interface UpstreamView {
  name: string;
  balance: string;
  available: number;
  /** So few hosts are left that those which are out get requests again. */
  panicking: boolean;
  in_flight: number;
  pending: number;
  retry_budget: number;
  hosts: HostView[];
  /** Absent from the answers of earlier releases. */
  ejected_endpoints?: EndpointView[];
}

export interface EndpointView extends EndpointName {
  state: "probing" | "ejected";
  ejection: EjectionView;
}

export interface EjectionView {
  reason: string;
  why: string;
  /** The endpoint or caller that the failures had in common, in words. */
  source: string | undefined;
  evidence: Evidence;
  probe_in_ms: number;
}

export type HostState = "healthy" | "probing" | "ejected" | "unhealthy" | "unchecked" | "drained";

export interface HostView {
  host: string;
  /** Its `hostname`, or the DNS name that gave this address. */
  name: string | undefined;
  state: HostState;
  weight: number;
  /** The part of that weight that it has so far, while `slow_start` ramps it up. */
  warming_percent?: number;
  priority: number;
  in_flight: number;
  connections: number;
  last_minute: { attempts: number; failures: number; mean_ms: number | undefined };
  ejection: EjectionView | undefined;
  /** Set while it serves, and is far slower than its peers. */
  slow: { why: string; evidence: Evidence } | undefined;
  health_check: { passed: number; failed: number; error: string | undefined } | undefined;
}

export interface DrainView {
  hosts: { upstream: string; host: string; drained: boolean; weight: number; in_flight: number }[];
  /** The upstreams that would have no host in service if these were drained. */
  last_of: string[];
}

/** The untrusted get no more of an event than its type, subject and a message without the system's own words. */
export type EventView = Pick<GatewayEvent, "type" | "time" | "seq"> & {
  severity: Severity;
  message: string;
  upstream?: string;
  host?: string;
  reason?: string;
  /** What a reload changed. The values are for the trusted. */
  changes?: readonly { key: string; before?: unknown; after?: unknown }[];
  /** The requests that led to an ejection, the latest first. */
  request_ids?: string[];
};

export interface RequestView extends Summary {
  time: number;
  /** Both are absent where naming is off. */
  endpoint: string | undefined;
  caller: string | undefined;
  /** Absent while it is in flight. */
  outcome: Outcome | undefined;
  /** Only while it is in flight. */
  age_ms: number | undefined;
}

export type HeaderPairs = [name: string, value: string][];

export interface RequestDetail extends RequestView {
  request_headers: HeaderPairs;
  response_headers: HeaderPairs;
  log_line: string | undefined;
}

export interface RequestList<View = RequestView> {
  /** How many matched, before `limit`. */
  total: number;
  requests: View[];
}

export interface TryView {
  status: number;
  headers: HeaderPairs;
  body: string;
  /** The body went on past what was kept, or was cut short. */
  truncated: boolean;
  request: RequestView | undefined;
}
