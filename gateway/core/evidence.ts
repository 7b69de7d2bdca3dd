/** Why a host was ejected, in the words that detectors, events and views share. */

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
export type EjectionReason = Detector | "probe_failed";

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
  /** Failures in a row, or the percentage that was measured. */
  readonly observed: number;
  readonly threshold: number;
  /** For rates: the requests behind the percentage. */
  readonly requests?: number;
  /** The host's latest failures, oldest first. */
  readonly failures: readonly Outcome[];
}
