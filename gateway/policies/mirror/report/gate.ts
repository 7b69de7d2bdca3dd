/** Whether a report lets a release through. No data is no evidence, so too few samples fail too. */
import { percentOf } from "./side.ts";
import type { MirrorReport } from "./types.ts";

export interface Thresholds {
  /** A percentage. */
  readonly maxMismatch: number;
  readonly minSamples: number;
}

/** The reasons to stop the release; none if it may go. */
export function gateFailures(mirrors: readonly MirrorReport[], thresholds: Thresholds): string[] {
  if (mirrors.length === 0) return ['no route has a mirror with "compare"'];
  const { maxMismatch, minSamples } = thresholds;
  const allowed = `the ${maxMismatch}% allowed`;
  return mirrors.flatMap((report) => {
    const { route, upstream, compared, overdue } = report;
    const { bad, all } = score(report);
    const reasons: string[] = [];
    if (compared < minSamples) reasons.push(`${compared} compared, fewer than the ${minSamples} needed`);
    if (exceeds(bad, all, maxMismatch)) {
      const what = all > compared ? "differ or got no comparable reply from staging" : "differ";
      reasons.push(`${bad} of ${all} (${percentOf(bad, all)}%) ${what}, more than ${allowed}`);
    } else if (isUndecided(report, thresholds)) {
      const copies = overdue === 1 ? "1 copy" : `${overdue} copies`;
      reasons.push(`staging has yet to answer ${copies}, enough to take it past ${allowed}`);
    }
    return reasons.map((reason) => `${route} → ${upstream}: ${reason}`);
  });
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
