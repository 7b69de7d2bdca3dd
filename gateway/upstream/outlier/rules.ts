/** The detectors. They only find fault; the cap and the ejection belong to `OutlierDetector`. */
import type { OutlierConfig } from "../../config/schema/outlier.ts";
import type { Detector, Outcome } from "../../core/evidence.ts";
import { type Failure, type Finding, withFailure } from "./evidence.ts";
import type { OutlierState } from "./state.ts";

export interface Detection {
  readonly reason: Detector;
  readonly finding: Finding;
}

const NOTHING: readonly Detection[] = [];
/** The most specific first, so that it is the one named when several trip together. */
const STREAKS = [
  "consecutive_local_origin_failure",
  "consecutive_gateway_failure",
  "consecutive_5xx",
] as const;

const isGatewayError = (status: number): boolean => status >= 502 && status <= 504;

export function isFailure(outcome: Outcome, config: OutlierConfig | null): boolean {
  if (outcome === "local_failure") return true;
  if (outcome < 400) return false;
  if (config === null) return outcome >= 500;
  const { failure_on } = config;
  return (
    failure_on.includes(outcome) ||
    failure_on.includes(outcome >= 500 ? "5xx" : "4xx") ||
    (isGatewayError(outcome) && failure_on.includes("gateway-error"))
  );
}

/** Counts a failure, or with none a success, and returns the streaks that it completed. */
export function count(
  outlier: OutlierState,
  failure: Failure | undefined,
  config: OutlierConfig,
): readonly Detection[] {
  const { streaks, replies, local } = outlier;
  const outcome = failure?.outcome;
  const isLocal = outcome === "local_failure";

  streaks.consecutive_local_origin_failure = isLocal ? streaks.consecutive_local_origin_failure + 1 : 0;
  if (config.split_local_origin) {
    local.requests++;
    if (isLocal) local.failures++;
  }
  if (!(isLocal && config.split_local_origin)) {
    replies.requests++;
    if (outcome !== undefined) replies.failures++;
    streaks.consecutive_5xx = outcome !== undefined ? streaks.consecutive_5xx + 1 : 0;
    streaks.consecutive_gateway_failure =
      isLocal || isGatewayError(outcome ?? 0) ? streaks.consecutive_gateway_failure + 1 : 0;
  }
  if (failure === undefined) return NOTHING;

  outlier.failures = withFailure(outlier.failures, failure);
  return STREAKS.flatMap((reason) => {
    const observed = streaks[reason];
    const threshold = config[reason];
    if (threshold === 0 || observed < threshold) return [];
    streaks[reason] = 0;
    // When local failures are split off, they may lie among the replies of a run without being part of it.
    const run = outlier.failures.filter(
      (each) => !config.split_local_origin || (each.outcome === "local_failure") === isLocal,
    );
    return [{ reason, finding: { observed, threshold, failures: run.slice(-observed) } }];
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
          { reason: `${prefix}success_rate`, finding: { observed: 100 - failed, threshold, ...facts } },
        ];
      }
    }
    if (failure_percentage !== null) {
      const { threshold } = failure_percentage;
      for (const { host, failed, facts } of measure(failure_percentage)) {
        if (failed < threshold) continue;
        yield [
          host,
          { reason: `${prefix}failure_percentage`, finding: { observed: failed, threshold, ...facts } },
        ];
      }
    }
  }
}

function mean(values: readonly number[]): number {
  return values.reduce((sum, value) => sum + value, 0) / values.length;
}
