/** Why a host or an endpoint was ejected, in the words that detectors, events and views share. */

import type { Cause } from "./causes.ts";

export const DETECTORS = [
  "consecutive_5xx",
  "consecutive_gateway_failure",
  "consecutive_local_origin_failure",
  "success_rate",
  "failure_percentage",
  "local_origin_success_rate",
  "local_origin_failure_percentage",
] as const;

export type Detector = (typeof DETECTORS)[number];
export type EjectionReason = Detector | "slow" | "probe_failed";
export type EndpointReason = "consecutive_failures" | "probe_failed";

/** What happened, whichever detector noticed. A status below 500 counts only through `failure_on`. */
export type EjectionCause = Cause | "slow" | `status_${number}`;

export interface EndpointName {
  readonly route: string;
  readonly method: string;
  readonly endpoint: string;
}

/** What an attempt showed of a host: the status that it answered, or that it gave no whole reply. */
export type Outcome = number | "local_failure";

/** What an attempt reports of its host. Its lease knows whose request it was, and for which endpoint. */
export interface Verdict {
  readonly outcome: Outcome;
  /** Which local failure it was. */
  readonly cause?: Cause | undefined;
  /**
   * How long the host took to send its head, or kept weir waiting in vain. Undefined if that says
   * nothing of the host, as when the time went on the client's upload or was lost by weir.
   */
  readonly waitedMs?: number | undefined;
}

export interface Evidence {
  /** Failures in a row, the percentage that was measured, or the milliseconds that slow replies took. */
  readonly observed: number;
  readonly threshold: number;
  /** The requests behind a percentage or a time. */
  readonly requests?: number;
  /** The host's latest failures, oldest first. */
  readonly failures: readonly Outcome[];
  /** The cause of each of those. */
  readonly causes?: readonly Cause[];
  /** The commonest of them. */
  readonly cause?: EjectionCause | undefined;
  /** Set if all of them were requests for this, such as `GET /orders/{id}`. */
  readonly endpoint?: string;
  /** Set if all of them were this caller's. */
  readonly caller?: string | undefined;
  /** What other hosts took for requests like the slow ones. */
  readonly peers_ms?: number;
}
