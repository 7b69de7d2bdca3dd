/** The detectors. They only find fault; the cap and the ejection belong to `OutlierDetector`. */
import type { OutlierConfig } from "../../config/schema/outlier.ts";
import type { Detector, Evidence, Outcome } from "../../core/evidence.ts";
import { MAX_FAILURES_KEPT, type OutlierState } from "./state.ts";

export interface Detection {
  readonly reason: Detector;
  readonly evidence: Evidence;
}

const NOTHING: readonly Detection[] = [];
/** The most specific first, so that it is the one named when several trip together. */
const STREAKS = [
  "consecutive_local_origin_failure",
  "consecutive_gateway_failure",
  "consecutive_5xx",
] as const;

/** Counts an outcome, and returns the streaks that it completed. */
export function count(outlier: OutlierState, outcome: Outcome, config: OutlierConfig): readonly Detection[] {
  const { streaks, replies, local } = outlier;
  const isLocal = outcome === "local_failure";
  const status = isLocal ? 503 : outcome;

  streaks.consecutive_local_origin_failure = isLocal ? streaks.consecutive_local_origin_failure + 1 : 0;
  if (config.split_local_origin) {
    local.requests++;
    if (isLocal) local.failures++;
  }
  if (!(isLocal && config.split_local_origin)) {
    replies.requests++;
    if (status >= 500) replies.failures++;
    streaks.consecutive_5xx = status >= 500 ? streaks.consecutive_5xx + 1 : 0;
    streaks.consecutive_gateway_failure =
      status >= 502 && status <= 504 ? streaks.consecutive_gateway_failure + 1 : 0;
  }
  if (status < 500) return NOTHING;

  outlier.failures = [...outlier.failures, outcome].slice(-MAX_FAILURES_KEPT);
  return STREAKS.flatMap((reason) => {
    const observed = streaks[reason];
    const threshold = config[reason];
    if (threshold === 0 || observed < threshold) return [];
    streaks[reason] = 0;
    // When local failures are split off, they may lie among the replies of a run without being part of it.
    const run = outlier.failures.filter(
      (each) => !config.split_local_origin || (each === "local_failure") === isLocal,
    );
    return [{ reason, evidence: { observed, threshold, failures: run.slice(-observed) } }];
  });
}

/** Judges the interval that just ended, among hosts that are in. */
export function* rateOutliers<Host extends { outlier: OutlierState }>(
  hosts: readonly Host[],
  { success_rate, failure_percentage }: OutlierConfig,
): Generator<[Host, Detection]> {
  for (const tally of ["replies", "local"] as const) {
    const prefix = tally === "local" ? "local_origin_" : "";
    const measure = (needs: { minimum_hosts: number; request_volume: number }) => {
      const busy = hosts.filter(({ outlier }) => outlier[tally].requests >= needs.request_volume);
      return (busy.length < needs.minimum_hosts ? [] : busy).map((host) => {
        const { requests, failures } = host.outlier[tally];
        return {
          host,
          failed: (100 * failures) / requests,
          facts: { requests, failures: host.outlier.failures },
        };
      });
    };

    if (success_rate !== null) {
      const measured = measure(success_rate);
      const rates = measured.map(({ failed }) => 100 - failed);
      const average = mean(rates);
      const deviation = Math.sqrt(mean(rates.map((rate) => (rate - average) ** 2)));
      const threshold = average - deviation * success_rate.stdev_factor;
      for (const { host, failed, facts } of measured) {
        // The margin keeps rounding from singling out one of several equal hosts.
        if (100 - failed >= threshold - 1e-9) continue;
        yield [
          host,
          { reason: `${prefix}success_rate`, evidence: { observed: 100 - failed, threshold, ...facts } },
        ];
      }
    }
    if (failure_percentage !== null) {
      const { threshold } = failure_percentage;
      for (const { host, failed, facts } of measure(failure_percentage)) {
        if (failed < threshold) continue;
        yield [
          host,
          { reason: `${prefix}failure_percentage`, evidence: { observed: failed, threshold, ...facts } },
        ];
      }
    }
  }
}

function mean(values: readonly number[]): number {
  return values.reduce((sum, value) => sum + value, 0) / values.length;
}
