/** Whether a report lets a release through. No data is no evidence, so too few samples fail too. */
import { formatDuration } from "../../../core/text.ts";
import { percentOf } from "./side.ts";
import { MIN_TIMINGS, slowdownOf } from "./speed.ts";
import type { MirrorReport } from "./types.ts";

export interface Thresholds {
  /** A percentage. */
  readonly maxMismatch: number;
  readonly minSamples: number;
  /** A factor. Speed is not judged without it. */
  readonly maxSlowdown?: number;
}

/** One thing that the gate asks. */
export interface Check {
  readonly subject: string;
  readonly name: string;
  /** Undefined if it passed. */
  readonly failure: string | undefined;
  readonly report?: MirrorReport;
}

export function gateChecks(mirrors: readonly MirrorReport[], thresholds: Thresholds): Check[] {
  if (mirrors.length === 0)
    return [{ subject: "gateway", name: "compares", failure: 'no route has a mirror with "compare"' }];
  const { minSamples, maxSlowdown } = thresholds;
  return mirrors.flatMap((report) => {
    const { route, upstream, compared } = report;
    const failures = {
      samples:
        compared < minSamples ? `${compared} compared, fewer than the ${minSamples} needed` : undefined,
      replies: judgeReplies(report, thresholds),
      ...(maxSlowdown !== undefined && { speed: judgeSpeed(report, maxSlowdown) }),
    };
    const subject = `${route} → ${upstream}`;
    return Object.entries(failures).map(([name, failure]) => ({ subject, name, failure, report }));
  });
}

/** The reasons to stop the release; none if it may go. */
export function reasonsOf(checks: readonly Check[]): string[] {
  return checks.flatMap(({ subject, failure, report }) =>
    failure === undefined ? [] : report ? `${subject}: ${failure}` : failure,
  );
}

/** What a release that passed has shown. */
export function describePass({ maxMismatch, minSamples, maxSlowdown }: Thresholds): string {
  const speed = maxSlowdown === undefined ? "" : `, and no sign of being over ${maxSlowdown}× slower`;
  return `at most ${maxMismatch}% differ, over at least ${minSamples} samples${speed}`;
}

export function needsSamples({ compared, timings }: MirrorReport, thresholds: Thresholds): boolean {
  if (compared < thresholds.minSamples) return true;
  return thresholds.maxSlowdown !== undefined && timings !== undefined && timings.length < MIN_TIMINGS;
}

function judgeReplies(report: MirrorReport, thresholds: Thresholds): string | undefined {
  const { bad, all } = score(report);
  const allowed = `the ${thresholds.maxMismatch}% allowed`;
  if (exceeds(bad, all, thresholds.maxMismatch)) {
    const what = all > report.compared ? "differ or got no comparable reply from staging" : "differ";
    return `${bad} of ${all} (${percentOf(bad, all)}%) ${what}, more than ${allowed}`;
  }
  if (!isUndecided(report, thresholds)) return undefined;
  const copies = report.overdue === 1 ? "1 copy" : `${report.overdue} copies`;
  return `staging has yet to answer ${copies}, enough to take it past ${allowed}`;
}

function judgeSpeed({ timings }: MirrorReport, factor: number): string | undefined {
  if (timings === undefined) return "a gateway is too old to report the timings that speed is judged by";
  if (timings.length < MIN_TIMINGS)
    return `${timings.length} timed, fewer than the ${MIN_TIMINGS} needed to judge speed`;
  const slowdown = slowdownOf(timings, factor);
  if (slowdown === undefined) return undefined;
  const { percentile, productionMs, stagingMs } = slowdown;
  const times = `${formatDuration(stagingMs)} against production's ${formatDuration(productionMs)}`;
  return `staging is slower than the ${factor}× allowed: its p${percentile} is ${times}`;
}

/** A build that hangs on some requests looks clean until they time out, as only its quick replies are in. */
export function isUndecided(report: MirrorReport, { maxMismatch }: Thresholds): boolean {
  const { bad, all } = score(report);
  return !exceeds(bad, all, maxMismatch) && exceeds(bad + report.overdue, all + report.overdue, maxMismatch);
}

/** A build that crashes on some requests has no reply to compare, and must not pass on the others. */
function score({ compared, mismatched, skip_reasons }: MirrorReport): { bad: number; all: number } {
  const unanswered = (skip_reasons.staging_failed ?? 0) + (skip_reasons.staging_unreadable ?? 0);
  return { bad: mismatched + unanswered, all: compared + unanswered };
}

function exceeds(bad: number, all: number, percent: number): boolean {
  return bad * 100 > percent * all * (1 + Number.EPSILON);
}
