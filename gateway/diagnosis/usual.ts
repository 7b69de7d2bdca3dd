/**
 * What each cell would show if nothing had happened. It is taken from the past of the same endpoint
 * and caller, so a shift of traffic toward an endpoint that was always slow is no incident.
 */
import type { Cell } from "./cell.ts";
import {
  addAll,
  affected,
  bucketOf,
  type Counts,
  isTiming,
  judged,
  msOf,
  noCounts,
  quantile,
  type Signal,
  type Timing,
} from "./counts.ts";
import type { Grouping } from "./groups.ts";
import { type Sample, shrunk } from "./statistics.ts";

/** A cell's counts, on either side of the start of a window. */
export interface Split {
  readonly before: Counts;
  readonly now: Counts;
}

/** One cell and one signal, in a window. */
export interface Row extends Sample {
  readonly cell: Cell;
  readonly counts: Split;
  readonly past: Sample;
  /** The share of its requests that would have the symptom anyway. */
  readonly usual: number;
  /** Its endpoint, and the number of requests that `usual` rests on there. */
  readonly stratum: number;
  readonly basis: number;
  /** The first bucket that is slow for its endpoint. */
  readonly slowFrom: number;
}

/** Slow is this many times the median, this much more than it, and above nine in ten. */
const SLOW = { factor: 2, extraMs: 25, quantile: 0.9 };
/** With a shorter past, nobody knows whether an endpoint's slowness or 4xx is new. */
const MIN_PAST = 5;
/** Failures need no past: it is as if this many requests had been seen to succeed. */
const PRESUMED_GOOD = 40;
/** However long it has gone on, more failure than this is not usual. */
export const MAX_USUAL_FAILURE = 0.1;
/** Nothing is taken to be rarer than this, so that a single request never proves much. */
const RAREST = 0.002;
/** How many requests the wider set's share counts for, beside a narrower set's own. */
const BORROWED = 5;

const NOTHING: Sample = { requests: 0, affected: 0 };

export function isFailure(signal: Signal): boolean {
  return signal === "failed" || signal === "dropped";
}

/** The past of each endpoint, by stratum. */
export function endpointPasts({ strata }: Grouping, splits: readonly Split[]): Counts[] {
  const pasts: Counts[] = [];
  splits.forEach(({ before }, i) => {
    const stratum = strata.endpoint[i] as number;
    pasts[stratum] ??= noCounts();
    addAll(pasts[stratum], before);
  });
  return pasts;
}

export function rowsOf(
  { cells, strata }: Grouping,
  splits: readonly Split[],
  endpoints: readonly Counts[],
  signal: Signal,
): Row[] {
  const limits = isTiming(signal) ? endpoints.map((past) => firstSlowBucket(past, signal)) : [];
  const slowFromOf = (i: number): number => limits[strata.endpoint[i] as number] ?? 0;
  const sampleOf = (counts: Counts, i: number): Sample => ({
    requests: judged(counts, signal),
    affected: affected(counts, signal, slowFromOf(i)),
  });
  const pasts = splits.map(({ before }, i) => sampleOf(before, i));
  const [ofRoute, ofEndpoint, ofCaller, ofBoth] = [
    pooledBy(strata.route, pasts),
    pooledBy(strata.endpoint, pasts),
    pooledBy(strata.caller, pasts),
    pooledBy(strata.endpointAndCaller, pasts),
  ];
  const presumed = isFailure(signal) || signal === "refused" ? PRESUMED_GOOD : 0;
  const most = isFailure(signal) ? MAX_USUAL_FAILURE : 1 - RAREST;

  return splits.map((counts, i) => {
    const cell = cells[i] as Cell;
    const route = shrunk(ofRoute(i), 0, 1);
    const wider = Math.max(shrunk(ofEndpoint(i), route, BORROWED), shrunk(ofCaller(i), 0, BORROWED));
    const basis = ofEndpoint(i).requests + presumed;
    const now = basis >= MIN_PAST ? sampleOf(counts.now, i) : NOTHING;
    return {
      cell,
      counts,
      requests: now.requests,
      affected: now.affected,
      past: pasts[i] as Sample,
      usual: Math.min(most, Math.max(RAREST, shrunk(ofBoth(i), wider, BORROWED))),
      stratum: strata.endpoint[i] as number,
      basis: basis + BORROWED,
      slowFrom: slowFromOf(i),
    };
  });
}

function firstSlowBucket(past: Counts, timing: Timing): number {
  if (judged(past, timing) < MIN_PAST) return Infinity;
  const medianMs = msOf(quantile(past, timing, 0.5));
  const limit = bucketOf(Math.max(medianMs * SLOW.factor, medianMs + SLOW.extraMs));
  return 1 + Math.max(limit, quantile(past, timing, SLOW.quantile));
}

/** Gives, for each cell, the total of its stratum. */
function pooledBy(strata: readonly number[], samples: readonly Sample[]): (cell: number) => Sample {
  const totals = new Map<number, { requests: number; affected: number }>();
  samples.forEach(({ requests, affected }, i) => {
    const total = totals.get(strata[i] as number);
    if (total === undefined) totals.set(strata[i] as number, { requests, affected });
    else {
      total.requests += requests;
      total.affected += affected;
    }
  });
  return (cell) => totals.get(strata[cell] as number) ?? NOTHING;
}
