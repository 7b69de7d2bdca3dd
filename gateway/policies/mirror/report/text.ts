/** A report for a terminal. */

import { inert } from "../../../core/escape.ts";
import type { Paint } from "../../../core/text.ts";
import { formatDuration } from "../../../core/text.ts";
import {
  type FieldReport,
  type MirrorReport,
  type SideReport,
  SKIP_REASONS,
  type SkipReason,
} from "./types.ts";

export const FIELDS_SHOWN = 10;
export const KINDS = {
  missing: "missing",
  added: "added",
  type: "changed type",
  value: "changed value",
} as const;

export function reportText(report: MirrorReport, paint: Paint): string {
  const { route, upstream, baseline, since, differences, noise, suggested_ignore } = report;
  const against = baseline === null ? "" : `, with baseline ${baseline}`;
  const skips = Object.entries(report.skip_reasons).map(
    ([reason, count]) => `    ${count} skipped: ${SKIP_REASONS[reason as SkipReason] ?? inert(reason)}`,
  );
  const summary = [
    `${paint("bold", inert(`${route} → ${upstream}`))}${inert(`${against}, since ${since}`)}`,
    `  ${report.compared} compared: ${report.matched} matched, ${report.mismatched} differed (${report.mismatch_percent}%); ${report.skipped} skipped`,
    ...skips,
    sideLine("production", report.production),
    sideLine("staging", report.staging),
  ];
  const notes: string[] = [];
  if (differences.length > FIELDS_SHOWN)
    notes.push(`${differences.length - FIELDS_SHOWN} more fields differ; --json lists them.`);
  if (report.forgotten_fields > 0)
    notes.push(`${report.forgotten_fields} rare fields were forgotten for room.`);
  if (noise.length > 0)
    notes.push(`Noise, by the baseline: ${[...new Set(noise.map(({ field }) => field))].join(", ")}`);
  if (suggested_ignore.length > 0) {
    notes.push(
      "These differ every time. If that is noise, add to ignore:",
      `  ${JSON.stringify(suggested_ignore)}`,
    );
  }
  return [
    summary,
    ...differences.slice(0, FIELDS_SHOWN).map((field) => fieldLines(field, paint)),
    notes.map((note) => `  ${inert(note)}`),
  ]
    .filter((lines) => lines.length > 0)
    .map((lines) => lines.join("\n"))
    .join("\n\n");
}

export function latency(ms: number | null): string {
  return ms === null ? "-" : formatDuration(ms);
}

function sideLine(side: string, { p50_ms, p99_ms, errors, replies, error_percent }: SideReport): string {
  const time = (ms: number | null): string => latency(ms).padEnd(7);
  return `  ${side.padEnd(10)}  p50 ${time(p50_ms)} p99 ${time(p99_ms)} errors ${errors} of ${replies} (${error_percent}%)`;
}

function fieldLines(
  { field, kind, count, percent, examples: [example] }: FieldReport,
  paint: Paint,
): string[] {
  const title = `  ${paint("red", inert(field))}  ${KINDS[kind]} in ${count} (${percent}%)`;
  if (example === undefined) return [title];
  const rows = {
    at: example.path === field ? null : example.path,
    production: example.production ?? "(absent)",
    staging: example.staging ?? "(absent)",
    request: example.request_id,
    trace: example.trace_id,
    repeat: example.curl,
  };
  return [
    title,
    ...Object.entries(rows).flatMap(([label, text]) =>
      text === null ? [] : `    ${paint("dim", label.padEnd(10))}  ${inert(text)}`,
    ),
  ];
}
