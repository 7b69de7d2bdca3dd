import type { EjectionReason, Evidence, Outcome } from "../../core/evidence.ts";

export interface Ejection {
  readonly reason: EjectionReason;
  readonly evidence: Evidence;
  /** When a probe may go. */
  readonly until: number;
  probing: boolean;
}

export interface Tally {
  requests: number;
  failures: number;
}

export const MAX_FAILURES_KEPT = 10;

/** What outlier detection knows of one host. */
export class OutlierState {
  ejection: Ejection | undefined;
  /** The multiplier of the base ejection time. Only successes lower it. */
  penalty = 0;
  /** Changes whenever the host leaves or returns. */
  epoch = 0;
  readonly streaks = {
    consecutive_5xx: 0,
    consecutive_gateway_failure: 0,
    consecutive_local_origin_failure: 0,
  };
  failures: Outcome[] = [];
  /** This interval's results. Local failures have their own tally only when they are split off. */
  replies: Tally = { requests: 0, failures: 0 };
  local: Tally = { requests: 0, failures: 0 };

  startInterval(): void {
    this.replies = { requests: 0, failures: 0 };
    this.local = { requests: 0, failures: 0 };
  }

  /** Leaves or returns, with a clean slate but for the penalty. */
  moveTo(ejection: Ejection | undefined): void {
    this.ejection = ejection;
    this.epoch++;
    this.streaks.consecutive_5xx = 0;
    this.streaks.consecutive_gateway_failure = 0;
    this.streaks.consecutive_local_origin_failure = 0;
    this.failures = [];
    this.startInterval();
  }
}
