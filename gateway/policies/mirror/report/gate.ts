/** Whether a report lets a release through. Silence is no evidence, so too few samples fail too. */
import { percentOf } from "./side.ts";
import type { MirrorReport } from "./types.ts";

export interface Thresholds {
  /** A percentage. */
  readonly maxMismatch: number;
  readonly minSamples: number;
}

/** The reasons to stop the release; none if it may go. */
export function objections(
  mirrors: readonly MirrorReport[],
  { maxMismatch, minSamples }: Thresholds,
): string[] {
  if (mirrors.length === 0) return ['no route has a mirror with "compare"'];
  return mirrors.flatMap(({ route, upstream, compared, mismatched, skip_reasons }) => {
    const reasons: string[] = [];
    if (compared < minSamples) reasons.push(`${compared} compared, fewer than the ${minSamples} needed`);
    // A build that crashes on some requests has no reply to compare, and must not pass on the others.
    const unanswered = skip_reasons.staging_failed ?? 0;
    const [bad, all] = [mismatched + unanswered, compared + unanswered];
    if (bad * 100 > maxMismatch * all * (1 + Number.EPSILON)) {
      const what = unanswered > 0 ? "differ or got no whole reply from staging" : "differ";
      reasons.push(
        `${bad} of ${all} (${percentOf(bad, all)}%) ${what}, more than the ${maxMismatch}% allowed`,
      );
    }
    return reasons.map((reason) => `${route} → ${upstream}: ${reason}`);
  });
}
