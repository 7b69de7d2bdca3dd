/** A report for a pull request or a job's summary. All text from outside is code, where no markup, link or mention works. */
import { inert } from "../../../core/escape.ts";
import { painter } from "../../../core/text.ts";
import { describePass, type Thresholds } from "./gate.ts";
import { FIELDS_SHOWN, KINDS, latency, reportText } from "./text.ts";
import type { FieldReport, MirrorReport, SideReport } from "./types.ts";

export function reportMarkdown(
  mirrors: readonly MirrorReport[],
  reasons: readonly string[],
  thresholds: Thresholds,
  scope: string | undefined,
): string {
  const verdict =
    reasons.length === 0
      ? ["## weir diff: passed", `Staging agrees: ${describePass(thresholds)}.`]
      : ["## weir diff: failed", reasons.map((reason) => `- ${code(reason)}`).join("\n")];
  return [...verdict, ...(scope ? [code(scope)] : []), ...mirrors.flatMap(sections)].join("\n\n");
}

function sections(report: MirrorReport): string[] {
  const { route, upstream, compared, matched, mismatched, mismatch_percent, skipped, differences } = report;
  const sides = [sideRow("production", report.production), sideRow("staging", report.staging)];
  const fields = differences.slice(0, FIELDS_SHOWN).map(fieldRow);
  const whole = reportText(report, painter(false));
  const fence = "`".repeat(Math.max(3, longestRunOfTicks(whole) + 1));
  return [
    `### ${code(route)} → ${code(upstream)}`,
    `${compared} compared: ${matched} matched, ${mismatched} differed (${mismatch_percent}%); ${skipped} skipped.`,
    table(["Side", "p50", "p99", "Errors"], sides),
    ...(fields.length > 0 ? [table(["Field", "Change", "Pairs", "Production", "Staging"], fields)] : []),
    `<details><summary>The whole report</summary>\n\n${fence}text\n${whole}\n${fence}\n\n</details>`,
  ];
}

function sideRow(side: string, { p50_ms, p99_ms, errors, replies }: SideReport): string[] {
  return [side, latency(p50_ms), latency(p99_ms), `${errors} of ${replies}`];
}

function fieldRow({ field, kind, count, percent, examples: [example] }: FieldReport): string[] {
  const value = (text: string | null | undefined): string => (text == null ? "(absent)" : code(text));
  return [
    code(field),
    KINDS[kind],
    `${count} (${percent}%)`,
    value(example?.production),
    value(example?.staging),
  ];
}

function table(titles: string[], rows: string[][]): string {
  // A bar ends a cell even within code. Renderers differ on one that follows a backslash, so none is left to them.
  const cell = (text: string): string => text.replaceAll("|", "\\u007c");
  return [titles, titles.map(() => "---"), ...rows]
    .map((row) => `| ${row.map(cell).join(" | ")} |`)
    .join("\n");
}

function code(text: string): string {
  const ticks = "`".repeat(longestRunOfTicks(text) + 1);
  const padding = /^$|^[` ]|[` ]$/.test(text) ? " " : "";
  return ticks + padding + inert(text) + padding + ticks;
}

function longestRunOfTicks(text: string): number {
  return (text.match(/`+/g) ?? []).reduce((most, { length }) => Math.max(most, length), 0);
}
