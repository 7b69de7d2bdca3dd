/** Why an upstream was taken out of a split, in the words that the guard, events and views share. */
import { formatDuration } from "./text.ts";

export const WITHDRAWAL_REASONS = ["failures", "client_errors", "latency"] as const;

export type WithdrawalReason = (typeof WITHDRAWAL_REASONS)[number];

/** The requests since the upstream began to do worse, and the rest of the split's in that time. */
export interface SplitEvidence {
  readonly requests: number;
  readonly affected: number;
  readonly rest_requests: number;
  readonly rest_affected: number;
  /** For `failures` and `client_errors`: the latest status. */
  readonly status?: number;
  /** For `latency`: the wait that counted as slow. */
  readonly slow_ms?: number;
}

export interface Withdrawal {
  readonly route: string;
  readonly upstream: string;
  readonly reason: WithdrawalReason;
  readonly evidence: SplitEvidence;
  /** Milliseconds since 1970. */
  readonly since: number;
}

export function explainWithdrawal({ reason, evidence }: Pick<Withdrawal, "reason" | "evidence">): string {
  const { requests, affected, rest_requests, rest_affected, status, slow_ms = 0 } = evidence;
  const what = {
    failures: `failed (${status})`,
    client_errors: `got a 4xx (${status})`,
    latency: `took over ${formatDuration(slow_ms)}`,
  }[reason];
  return `${affected} of its ${requests} requests ${what}, against ${rest_affected} of ${rest_requests} in the rest of the split`;
}
