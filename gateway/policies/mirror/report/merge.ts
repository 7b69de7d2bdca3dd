/** The reports of several replicas as one. Each has told noise from change by its own baseline. */
import { type Group, groupBy, total } from "../../../core/collections.ts";
import { percentOf, sideReport } from "./side.ts";
import type { MirrorReport, SideReport, SkipReason } from "./types.ts";

const EXAMPLES = 3;

export function mergeReports(replicas: readonly (readonly MirrorReport[])[]): MirrorReport[] {
  // A route may mirror to one upstream twice, and those reports stay apart.
  const numbered = replicas.flatMap((reports) =>
    reports.map((report, at) => {
      const { route, upstream } = report;
      const twins = reports
        .slice(0, at)
        .filter((other) => other.route === route && other.upstream === upstream);
      return { report, key: [route, upstream, twins.length] };
    }),
  );
  return groupBy(numbered, ({ key }) => key).map(([first, ...rest]) =>
    rest.length === 0 ? first.report : merge([first.report, ...rest.map(({ report }) => report)]),
  );
}

function merge(reports: Group<MirrorReport>): MirrorReport {
  const compared = total(reports, (report) => report.compared);
  const mismatched = total(reports, (report) => report.mismatched);
  const skips = reports.flatMap(({ skip_reasons }) => Object.entries(skip_reasons) as [SkipReason, number][]);
  const timings = reports.every((report) => report.timings)
    ? reports.flatMap((it) => it.timings ?? [])
    : undefined;
  const suggested = new Set(reports.flatMap(({ suggested_ignore }) => suggested_ignore));
  return {
    ...reports[0],
    since: new Date(Math.min(...reports.map(({ since }) => Date.parse(since)))).toISOString(),
    compared,
    matched: compared - mismatched,
    mismatched,
    mismatch_percent: percentOf(mismatched, compared),
    skipped: total(reports, ({ skipped }) => skipped),
    skip_reasons: Object.fromEntries(
      groupBy(skips, ([reason]) => reason).map((group) => [group[0][0], total(group, ([, count]) => count)]),
    ),
    overdue: total(reports, ({ overdue }) => overdue),
    production: mergeSides(
      reports.map(({ production }) => production),
      timings?.map(([ms]) => ms),
    ),
    staging: mergeSides(
      reports.map(({ staging }) => staging),
      timings?.map(([, ms]) => ms),
    ),
    differences: byField(reports.flatMap(({ differences }) => differences)).map(({ group, count }) => ({
      ...group[0],
      count,
      percent: percentOf(count, compared),
      examples: group
        .flatMap(({ examples }) => examples)
        .sort((a, b) => b.time.localeCompare(a.time))
        .slice(0, EXAMPLES),
    })),
    forgotten_fields: total(reports, ({ forgotten_fields }) => forgotten_fields),
    noise: byField(reports.flatMap(({ noise }) => noise)).map(({ group, count }) => ({ ...group[0], count })),
    suggested_ignore: [...suggested],
    timings,
  };
}

/** Percentiles cannot be added up, so they are worked out anew. Without the times, the worst stands for all. */
function mergeSides(sides: readonly SideReport[], times: readonly number[] = []): SideReport {
  const replies = total(sides, (side) => side.replies);
  const merged = sideReport(
    replies,
    total(sides, ({ errors }) => errors),
    times,
  );
  const worst = (key: "p50_ms" | "p99_ms"): number | null =>
    sides.flatMap((side) => side[key] ?? []).sort((a, b) => b - a)[0] ?? null;
  return { ...merged, p50_ms: merged.p50_ms ?? worst("p50_ms"), p99_ms: merged.p99_ms ?? worst("p99_ms") };
}

/** Most frequent first. */
function byField<Entry extends MirrorReport["noise"][number]>(
  entries: readonly Entry[],
): { group: Group<Entry>; count: number }[] {
  return groupBy(entries, ({ field, kind }) => [field, kind])
    .map((group) => ({ group, count: total(group, ({ count }) => count) }))
    .sort((a, b) => b.count - a.count);
}
