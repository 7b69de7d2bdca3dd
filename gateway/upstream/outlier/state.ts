import type { EjectionCause, EjectionReason, Evidence } from "../../core/evidence.ts";
import type { Failure } from "./evidence.ts";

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

/** What outlier detection knows of one host. */
export class OutlierState {
  ejection: Ejection | undefined;
  /** What was behind its latest ejection, even if it is back. */
  lastCause: EjectionCause | undefined;
  /** Set while it serves, and is far slower than its peers. */
  slow: { readonly evidence: Evidence; readonly until: number } | undefined;
  /** The multiplier of the base ejection time. Only successes lower it. */
  penalty = 0;
  /** Changes whenever the host leaves or returns. */
  epoch = 0;
  readonly streaks = {
    consecutive_5xx: 0,
    consecutive_gateway_failure: 0,
    consecutive_local_origin_failure: 0,
  };
  failures: readonly Failure[] = [];
  /** This interval's results. Local failures have their own tally only when they are split off. */
  replies: Tally = { requests: 0, failures: 0 };
  local: Tally = { requests: 0, failures: 0 };

  /** The evidence that it is slow, whether or not it is out for that. */
  slowness(now: number): Evidence | undefined {
    if (this.ejection?.evidence.cause === "slow") return this.ejection.evidence;
    return this.slow !== undefined && this.slow.until > now ? this.slow.evidence : undefined;
  }

  startInterval(): void {
    this.replies = { requests: 0, failures: 0 };
    this.local = { requests: 0, failures: 0 };
  }

  /** Takes out of its runs the failures that have turned out to be another's. */
  forgive(isAnothers: (failure: Failure) => boolean): void {
    for (const reason of Object.keys(this.streaks) as (keyof OutlierState["streaks"])[]) {
      const run = this.streaks[reason] === 0 ? [] : this.failures.slice(-this.streaks[reason]);
      this.streaks[reason] = run.filter((failure) => !isAnothers(failure)).length;
    }
    this.failures = this.failures.filter((failure) => !isAnothers(failure));
  }

  /** Leaves or returns, with a clean slate but for the penalty. */
  moveTo(ejection: Ejection | undefined): void {
    this.ejection = ejection;
    this.lastCause = ejection?.evidence.cause ?? this.lastCause;
    this.slow = undefined;
    this.epoch++;
    this.streaks.consecutive_5xx = 0;
    this.streaks.consecutive_gateway_failure = 0;
    this.streaks.consecutive_local_origin_failure = 0;
    this.failures = [];
    this.startInterval();
  }
}
