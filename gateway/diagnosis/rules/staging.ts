/** A field in which staging's replies differ from production's, read from the mirror report as it grows. */
import type { FieldReport, MirrorReport } from "../../policies/mirror/report/types.ts";
import { RECENT_SLICES } from "../cell.ts";
import { EXAMPLES_SHOWN } from "../examples.ts";
import { MIN_AFFECTED } from "../excess.ts";
import { evidenceOfRise, type Sample, shareOf } from "../statistics.ts";
import type { Suspicion } from "../suspicion.ts";
import { percent, percentOf } from "../words.ts";

const MIN_SHARE = 0.05;
const MIN_EVIDENCE = 11;
const MIN_GROWTH = 3;
/** No client sees staging, so it ranks last. */
const HARM = 0.001;

/** A report's running totals at one time. */
interface Reading {
  readonly time: number;
  readonly compared: number;
  readonly counts: ReadonlyMap<string, number>;
}

interface Watch {
  readonly reportSince: string;
  readings: Reading[];
  /** For each field under suspicion, the last reading before it began. */
  onsets: Map<string, Reading>;
}

const keyOf = ({ kind, field }: FieldReport): string => `${kind} ${field}`;

export class Staging {
  #watches = new Map<string, Watch>();

  /** At most one for each mirror: the field that differs most. */
  suspicions(reports: readonly MirrorReport[], time: number): Suspicion[] {
    const old = this.#watches;
    this.#watches = new Map();
    return reports.flatMap((report) => {
      const mirror = `${report.route}\n${report.upstream}`;
      let watch = old.get(mirror);
      if (watch?.reportSince !== report.since) {
        const empty = { time: Date.parse(report.since), compared: 0, counts: new Map() };
        watch = { reportSince: report.since, readings: [empty], onsets: new Map() };
      }
      this.#watches.set(mirror, watch);
      const found = report.differences.flatMap((field) => suspectField(report, field, watch));
      const counts = new Map(report.differences.map((field) => [keyOf(field), field.count]));
      watch.readings = [...watch.readings, { time, compared: report.compared, counts }].slice(-RECENT_SLICES);
      return found.sort((a, b) => b.harm - a.harm).slice(0, 1);
    });
  }
}

function suspectField(report: MirrorReport, field: FieldReport, { readings, onsets }: Watch): Suspicion[] {
  const key = keyOf(field);
  const upTo = ({ compared, counts }: Reading): Sample => ({
    requests: compared,
    affected: counts.get(key) ?? 0,
  });
  const after = (reading: Reading): Sample => ({
    requests: report.compared - reading.compared,
    affected: field.count - upTo(reading).affected,
  });
  const rise = (reading: Reading): number => evidenceOfRise(upTo(reading), after(reading));
  const sharpest = readings.reduce((best, reading) => (rise(reading) > rise(best) ? reading : best));
  const oldest = readings[0] as Reading;
  // Clocks and counters differ by nature. Unless a baseline has ruled that out, a value must differ newly.
  const mayBeNoise = field.kind === "value" && field.field !== "status" && report.baseline === null;
  const onset =
    onsets.get(key) ?? (rise(sharpest) >= MIN_EVIDENCE ? sharpest : mayBeNoise ? undefined : oldest);
  onsets.delete(key);
  if (onset === undefined) return [];

  const usual = shareOf(upTo(onset));
  const now = after(onset.time > oldest.time ? onset : oldest);
  const least = Math.max(MIN_SHARE, mayBeNoise ? Math.min(usual * MIN_GROWTH, (1 + usual) / 2) : 0);
  if (now.affected < MIN_AFFECTED || shareOf(now) < least) return [];
  onsets.set(key, onset);
  const how = { missing: "lack", added: "add", type: "have another type of", value: "differ in" }[field.kind];
  return [
    {
      kind: "staging",
      suspect: field.field,
      route: report.route,
      upstream: report.upstream,
      symptom: "differs",
      since: onset.time,
      observation: `${percent(shareOf(now))} of the replies of ${report.upstream} on route ${report.route} ${how} ${field.field}`,
      remarks: onset.compared > 0 ? `Before: ${percent(usual)}.` : "",
      ...now,
      usual_percent: percentOf(usual),
      harm: HARM * shareOf(now),
      examples: field.examples
        .slice(0, EXAMPLES_SHOWN)
        .map(({ request_id, trace_id }) => ({ request_id, trace_id })),
    },
  ];
}
