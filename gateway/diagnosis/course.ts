/** How a symptom went over the recent slices: when it began, and whether it lasts. */
import { RECENT_SLICES, SLICE_MS } from "./cell.ts";
import { isAffected, isJudged, isTiming, msOf, type Signal } from "./counts.ts";
import { matters } from "./excess.ts";
import type { Candidate } from "./explain.ts";
import { evidenceOfRise, logLikelihood, pool, type Sample, shareOf } from "./statistics.ts";

/** A pause or a restart spoils up to this many slices. It is over before anyone could act. */
const BLIP_SLICES = 2;
const MIN_EVIDENCE_WITHOUT_BLIP = 4;
/** It is over once the latest requests would have had this many affected, and had under a quarter of that. */
const MISSED = 8;
/** A caller that has sent nothing for this many slices has gone, and no later request will show it to be well. */
const GONE_SLICES = 8;
/** An onset that fits within this of the best cannot be ruled out. */
const AS_LIKELY = 1.5;

export interface Course {
  /** The slice in which it began. */
  readonly onset: number;
  /** How many slices earlier it may have begun. With few requests, that cannot be told. */
  readonly doubt: number;
  /** The requests since the onset. */
  readonly sample: Sample;
}

/** Undefined for a blip, and for what is over. `first` and `last` are the window's slices. */
export function courseOf(
  candidate: Candidate,
  signal: Signal,
  first: number,
  last: number,
): Course | undefined {
  const { usual, basis } = candidate.excess;
  const recent = timelineOf(candidate, signal, last);
  if (candidate.group.scope === "caller" && hasGone(recent)) return undefined;
  const window = recent.slice(first - last - 1);

  const surplus = ({ requests, affected }: Sample): number => affected - requests * usual;
  const rest = pool(window.toSorted((a, b) => surplus(b) - surplus(a)).slice(BLIP_SLICES));
  const evidence = evidenceOfRise({ requests: basis, affected: basis * usual }, rest);
  if (evidence < MIN_EVIDENCE_WITHOUT_BLIP || !matters(rest, usual, signal)) return undefined;

  const fits = recent.map((_, start) => {
    const tail = pool(recent.slice(start));
    return shareOf(tail) > usual ? logLikelihood(tail, shareOf(tail)) - logLikelihood(tail, usual) : 0;
  });
  const start = fits.lastIndexOf(Math.max(...fits));
  const doubt = start - fits.findIndex((fit) => fit >= (fits[start] as number) - AS_LIKELY);
  const sample = pool(recent.slice(start));
  const settled = recent.slice(start, isTiming(signal) ? -unsettled(candidate) : undefined);
  if (isOver(settled, usual)) return undefined;
  return { onset: last - recent.length + 1 + start, doubt, sample };
}

/** The latest slices, whose slow requests have not yet run for long enough to be known as slow. */
function unsettled({ rows }: Candidate): number {
  const slowFrom = rows.reduce((most, row) => (row.affected > 0 ? Math.max(most, row.slowFrom) : most), 0);
  return Math.ceil(msOf(slowFrom) / SLICE_MS);
}

/** A rare caller is often silent for that long, so it must have been busy enough to be missed. */
function hasGone(recent: readonly Sample[]): boolean {
  const from = recent.findIndex(({ requests }) => requests > 0);
  const to = recent.findLastIndex(({ requests }) => requests > 0) + 1;
  const silent = recent.length - to;
  return silent >= GONE_SLICES && (pool(recent).requests / (to - from)) * silent >= MISSED;
}

function isOver(recent: readonly Sample[], usual: number): boolean {
  // The calm that has followed would water its share down, and so put off its own proof.
  const share = shareOf(pool(recent.slice(0, recent.findLastIndex(({ affected }) => affected > 0) + 1)));
  for (let length = BLIP_SLICES + 1; length <= recent.length; length++) {
    const tail = pool(recent.slice(-length));
    if (tail.requests * (share - usual) >= MISSED) return shareOf(tail) - usual < (share - usual) / 4;
  }
  return false;
}

/** A sample for each recent slice, oldest first. */
function timelineOf({ rows }: Candidate, signal: Signal, last: number): Sample[] {
  const timeline = Array.from({ length: RECENT_SLICES }, () => ({ requests: 0, affected: 0 }));
  // Requests whose credentials weir refuses have left their usual cells, which hold the calm before.
  const haveMoved =
    signal === "denied" && rows.some(({ cell, affected }) => affected > 0 && cell.place.upstream === "");
  for (const { cell, slowFrom, requests } of rows) {
    if (requests === 0 && !haveMoved) continue;
    cell.forEachRecent((slice, slot, count) => {
      const sample = timeline[slice - last + RECENT_SLICES - 1];
      if (sample === undefined) return;
      if (isJudged(slot, signal)) sample.requests += count;
      if (isAffected(slot, signal, slowFrom)) sample.affected += count;
    });
  }
  return timeline;
}
