/**
 * What each cell would show if nothing had happened. It is taken from the past of the same endpoint
 * and caller, so a shift of traffic toward an endpoint that was always slow is no incident.
 */
import { OTHER } from "../core/exchange.ts";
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

/** The past of the cells that share an endpoint, a caller or the like. */
export interface Stratum {
  requests: number;
  affected: number;
}

/** One cell and one signal, in a window. */
export interface Row extends Sample {
  readonly cell: Cell;
  readonly counts: Split;
  readonly past: Sample;
  /** The share of its requests that would have the symptom anyway. */
  readonly usual: number;
  /** The pasts that `usual` rests on. */
  readonly ofEndpoint: Stratum;
  readonly ofCaller: Stratum;
  /** The first bucket that is slow for its endpoint, and the one that is usual there. */
  readonly slowFrom: number;
  readonly medianBucket: number;
}

/** Slow is this many times the median, this much more than it, and above nine in ten, in a past of five or more. */
const SLOW = { factor: 2, extraMs: 25, quantile: 0.9, past: 5 };
/** With a shorter past, nobody knows whether an endpoint's or a caller's slowness or 4xx is new. */
const MIN_PAST = 3;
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
export function* endpointPasts({ strata }: Grouping, splits: readonly Split[]): Generator<void, Counts[]> {
  const pasts: Counts[] = [];
  yield* mapInSteps(splits, ({ before }, i) => {
    const stratum = strata.endpoint[i] as number;
    pasts[stratum] ??= noCounts();
    addAll(pasts[stratum], before);
  });
  return pasts;
}

export function* rowsOf(
  { cells, strata }: Grouping,
  splits: readonly Split[],
  endpoints: readonly Counts[],
  signal: Signal,
): Generator<void, Row[]> {
  const paces = isTiming(signal) ? yield* mapInSteps(endpoints, (past) => paceOf(past, signal)) : [];
  const slowFromOf = (i: number): number => paces[strata.endpoint[i] as number]?.slowFrom ?? 0;
  const sampleOf = (counts: Counts, i: number): Sample => ({
    requests: judged(counts, signal),
    affected: affected(counts, signal, slowFromOf(i)),
  });
  const pasts = yield* mapInSteps(splits, ({ before }, i) => sampleOf(before, i));
  const routes = pooledBy(strata.route, pasts);
  const byEndpoint = pooledBy(strata.endpoint, pasts);
  const callers = pooledBy(strata.caller, pasts);
  const pairs = pooledBy(strata.endpointAndCaller, pasts);
  const most = isFailure(signal) ? MAX_USUAL_FAILURE : 1 - RAREST;

  return yield* mapInSteps(splits, (counts, i) => {
    const ofEndpoint = byEndpoint[i] as Stratum;
    // A request whose credentials weir refused has lost its caller's name, so only its endpoint has a past.
    const isNameless = signal === "denied" && cells[i]?.place.upstream === "";
    const ofCaller = isNameless ? ofEndpoint : (callers[i] as Stratum);
    const ofBoth = isNameless ? ofEndpoint : (pairs[i] as Stratum);
    const route = shrunk(routes[i] as Stratum, 0, 1);
    // The 401s of an endpoint's other callers say nothing of one whose key has always worked.
    const isCleared = signal === "denied" && ofCaller.affected === 0 && ofCaller.requests >= 2 * BORROWED;
    const wider = isCleared ? 0 : Math.max(shrunk(ofEndpoint, route, BORROWED), shrunk(ofCaller, 0, 1));
    const isKnown = Math.min(ofEndpoint.requests, ofCaller.requests) + presumedGood(signal) >= MIN_PAST;
    // What has no name yet is a shifting mix of endpoints, with no usual speed.
    const isMix = isTiming(signal) && cells[i]?.place.endpoint === OTHER;
    const now = isKnown && !isMix ? sampleOf(counts.now, i) : NOTHING;
    return {
      cell: cells[i] as Cell,
      counts,
      requests: now.requests,
      affected: now.affected,
      past: pasts[i] as Sample,
      usual: Math.min(most, Math.max(RAREST, shrunk(ofBoth, wider, BORROWED))),
      ofEndpoint,
      ofCaller,
      slowFrom: slowFromOf(i),
      medianBucket: paces[strata.endpoint[i] as number]?.medianBucket ?? 0,
    };
  });
}

/** How many requests a past is worth. */
export function weightOf(past: Sample, signal: Signal): number {
  return past.requests + 1 + presumedGood(signal);
}

function presumedGood(signal: Signal): number {
  return isFailure(signal) || signal === "refused" ? PRESUMED_GOOD : 0;
}

function paceOf(past: Counts, timing: Timing): Pick<Row, "slowFrom" | "medianBucket"> {
  if (judged(past, timing) < SLOW.past) return { slowFrom: Infinity, medianBucket: 0 };
  const medianBucket = quantile(past, timing, 0.5);
  const medianMs = msOf(medianBucket);
  const limit = bucketOf(Math.max(medianMs * SLOW.factor, medianMs + SLOW.extraMs));
  return { slowFrom: 1 + Math.max(limit, quantile(past, timing, SLOW.quantile)), medianBucket };
}

/** For each cell, the total of its stratum. */
function pooledBy(strata: readonly number[], samples: readonly Sample[]): Stratum[] {
  const totals: Stratum[] = [];
  return samples.map(({ requests, affected }, i) => {
    const stratum = strata[i] as number;
    totals[stratum] ??= { requests: 0, affected: 0 };
    const total = totals[stratum];
    total.requests += requests;
    total.affected += affected;
    return total;
  });
}

/** As `map`, with a chance to pause after every few hundred items. */
function* mapInSteps<In, Out>(
  items: readonly In[],
  convert: (item: In, i: number) => Out,
): Generator<void, Out[]> {
  const results: Out[] = [];
  for (let i = 0; i < items.length; i++) {
    results.push(convert(items[i] as In, i));
    if (i % 256 === 255) yield;
  }
  return results;
}
