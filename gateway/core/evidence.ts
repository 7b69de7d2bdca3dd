/** Why a host was ejected, in the words that detectors, events and views share. */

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

export interface Evidence {
  /** Failures in a row, or the percentage that was measured. */
  readonly observed: number;
  readonly threshold: number;
  /** For rates: the requests behind the percentage. */
  readonly requests?: number;
  /** The host's latest failures, oldest first. */
  readonly failures: readonly Outcome[];
}
