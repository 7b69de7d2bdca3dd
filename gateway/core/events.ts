/** Changes of state, with their evidence. Logs, metrics, console and webhook all observe these. */

import type { Clock } from "./clock.ts";
import { Emitter, type Unsubscribe } from "./emitter.ts";
import type { Detector, EjectionReason, EndpointName, EndpointReason, Evidence } from "./evidence.ts";
import type { OpenFinding } from "./finding.ts";
import type { SplitEvidence, WithdrawalReason } from "./withdrawal.ts";

export type HostChange =
  | {
      type: "host_ejected";
      reason: EjectionReason;
      evidence: Evidence;
      duration_ms: number;
      count: number;
    }
  | {
      type: "ejection_blocked";
      reason: Detector;
      evidence: Evidence;
      ejected: number;
      hosts: number;
      max_ejection_percent: number;
    }
  | { type: "host_probing" }
  | { type: "probe_abandoned" }
  | { type: "host_restored"; by: "probe" | "health_check" | "config" | "need" }
  | { type: "host_slow"; evidence: Evidence }
  | { type: "host_unhealthy"; error: string }
  | { type: "host_healthy" }
  | { type: "host_drained" }
  | { type: "host_undrained" };

export type EndpointChange =
  | {
      type: "endpoint_ejected";
      reason: EndpointReason;
      evidence: Evidence;
      duration_ms: number;
      count: number;
    }
  | { type: "endpoint_probing" }
  | { type: "endpoint_restored"; by: "probe" | "config" | "disuse" };

export type SplitRestorer = "operator" | "hosts_changed" | "split_changed";

export type SplitChange =
  | { type: "upstream_withdrawn"; reason: WithdrawalReason; evidence: SplitEvidence }
  | { type: "upstream_restored"; by: SplitRestorer };

/** One key that a reload changed. The values are only for the trusted, although secrets are hidden. */
export interface KeyChange {
  /** Such as `routes.api.timeout`. It holds only the schema's words and the names of things. */
  readonly key: string;
  /** As a person would write them. Missing if the key was, or is, not set. */
  readonly before?: unknown;
  readonly after?: unknown;
  /** The routes that it can affect; empty if it is not particular to any. */
  readonly routes: readonly string[];
}

export type Change =
  | (EndpointChange & EndpointName & { upstream: string })
  | (HostChange & { upstream: string; host: string })
  | (SplitChange & { route: string; upstream: string })
  | { type: "hosts_changed"; upstream: string; added: readonly string[]; removed: readonly string[] }
  | { type: "dns_failed"; upstream: string; name: string; error: string }
  | { type: "listening"; listeners: readonly string[]; admin: string | undefined }
  | { type: "config_reloaded"; routes: number; upstreams: number; changes: readonly KeyChange[] }
  | { type: "config_rejected"; error: string }
  | { type: "draining"; in_flight: number; deadline_ms: number }
  | { type: "stopped"; cut_off: number }
  | { type: "limit_store_down"; error: string }
  | { type: "limit_store_up" }
  | { type: "token_fetched"; upstream: string; reason: "first" | "expiring" | "rejected" }
  | { type: "token_failed"; upstream: string; error: string; retry_in_ms: number }
  | { type: "jwks_fetched"; issuer: string; keys: number }
  | { type: "jwks_failed"; issuer: string; error: string; keys: number }
  | { type: "finding_opened" | "finding_closed"; finding: OpenFinding }
  | { type: "requests_cancelled"; count: number }
  | { type: "export_failed"; signal: "spans" | "webhook"; error: string }
  | { type: "variable_ignored"; name: string; reason: string }
  | { type: "fault"; error: string };

/** `time` is milliseconds since 1970; `seq` counts up from 1. */
export type GatewayEvent = Change & { readonly time: number; readonly seq: number };

export class Events {
  readonly #clock: Clock;
  readonly #emitter = new Emitter<GatewayEvent>((error) => this.fault(error));
  #seq = 0;
  #reportingFault = false;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  subscribe(observer: (event: GatewayEvent) => void): Unsubscribe {
    return this.#emitter.subscribe(observer);
  }

  emit(change: Change): void {
    this.#emitter.emit({ ...change, time: this.#clock.wall(), seq: ++this.#seq });
  }

  /** A bug in weir itself. It is reported, and the process carries on. */
  fault(error: unknown): void {
    if (this.#reportingFault) return;
    this.#reportingFault = true;
    this.emit({
      type: "fault",
      error: error instanceof Error ? (error.stack ?? error.message) : String(error),
    });
    this.#reportingFault = false;
  }
}
