/** Whether a set of cells has more of a symptom than usual, by enough to matter and to rule out chance. */
import { isTiming, type Signal, type Timing, timedFrom } from "./counts.ts";
import type { Scope } from "./groups.ts";
import { evidenceOfRise, logLikelihood, pool, type Sample, shareOf, shrunk, sum } from "./statistics.ts";
import { isFailure, MAX_USUAL_FAILURE, type Row, type Stratum, weightOf } from "./usual.ts";

/** At a high rate any drift is significant, so it must also add this share of the requests. */
const MIN_EXCESS: Readonly<Record<Signal, number>> = {
  failed: 0.02,
  dropped: 0.01,
  refused: 0.05,
  denied: 0.1,
  not_found: 0.15,
  invalid: 0.1,
  slow_head: 0.15,
  slow_body: 0.15,
};
/** And multiply the odds of the symptom by this. */
const MIN_ODDS_RATIO = 4;
export const MIN_AFFECTED = 5;
/** But for 404s, endpoints are alike in how seldom they have a symptom. That doubles a past, up to this many. */
const ALIKE = 15;

/** Slowness may be a tail if it is under this `share`, or if too little of it is `far`: a bucket past the limit. */
const TAIL = { share: 0.35, far: 0.6, trust: 0.6 };
/** No tail lies this many buckets past the limit, which is eight times as long. */
const BEYOND_TAIL = 6;

export interface Excess extends Sample {
  readonly usual: number;
  /** The number of requests that `usual` is worth. */
  readonly basis: number;
  readonly evidence: number;
}

export function matters(sample: Sample, usual: number, signal: Signal): boolean {
  const share = shareOf(sample);
  return share - usual >= MIN_EXCESS[signal] && share * (1 - usual) >= MIN_ODDS_RATIO * usual * (1 - share);
}

/** Undefined if there is too little to matter. */
export function excessOf(rows: readonly Row[], signal: Signal, scope: Scope): Excess | undefined {
  const now = pool(rows);
  if (now.affected < MIN_AFFECTED) return undefined;
  // A host that was always the slowest is measured by its own past, not by that of its endpoints.
  const past = pool(rows.map((row) => row.past));
  const own = shrunk(past, 0, 0.1);
  const usual = Math.max(
    expected(rows) / now.requests,
    Math.min(own, isFailure(signal) ? MAX_USUAL_FAILURE : 1),
  );
  if (!matters(now, usual, signal)) return undefined;
  // A burst at a rare endpoint would soon outweigh whatever was assumed of it, so it gets no such credit.
  const credit =
    signal === "not_found"
      ? 0
      : Math.min(ALIKE, past.requests) * Math.min(1, past.requests / now.requests) ** 2;
  const basis = Math.min(
    basisOf(rows, "ofEndpoint", signal) + credit,
    basisOf(rows, "ofCaller", signal) + credit,
    (scope === "host" || scope === "caller") && !isFailure(signal)
      ? weightOf(past, signal) + (isTiming(signal) ? 0 : credit)
      : Infinity,
  );
  const evidence = evidenceOfRise({ requests: basis, affected: basis * usual }, now);
  return {
    ...now,
    usual,
    basis,
    evidence: evidence * (isTiming(signal) ? trustInSlowness(rows, signal) : 1),
  };
}

/**
 * The limit of slowness is drawn from the same past that it is tested against, so a past that was quick
 * by luck makes an ordinary tail look new. A tail is a minority, or lies just beyond the limit.
 */
function trustInSlowness(rows: readonly Row[], timing: Timing): number {
  const now = pool(rows);
  const liesPast = (buckets: number): boolean =>
    sum(rows, (row) => (row.affected > 0 ? timedFrom(row.counts.now, timing, row.slowFrom + buckets) : 0)) >=
    now.affected * TAIL.far;
  if (liesPast(BEYOND_TAIL)) return 1;
  return (shareOf(now) < TAIL.share ? TAIL.trust : 1) * (liesPast(1) ? 1 : TAIL.trust);
}

/**
 * How much better the requests are explained if one fault strikes all of these cells alike.
 * Affected requests that a set leaves out lower its fit, and so do sound ones that it takes in.
 */
export function fitOf(rows: readonly Row[]): number {
  const { requests, affected } = pool(rows);
  const anyway = expected(rows);
  const struck = Math.min(0.999, (affected - anyway) / (requests - anyway));
  return sum(
    rows,
    (row) => logLikelihood(row, row.usual + struck * (1 - row.usual)) - logLikelihood(row, row.usual),
  );
}

function expected(rows: readonly Row[]): number {
  return sum(rows, ({ requests, usual }) => requests * usual);
}

/** The effective size of a past that is weighted to the present mix. A burst from a rare caller rests on little. */
function basisOf(rows: readonly Row[], by: "ofEndpoint" | "ofCaller", signal: Signal): number {
  const mix = new Map<Stratum, number>();
  for (const row of rows) mix.set(row[by], (mix.get(row[by]) ?? 0) + row.requests);
  const total = sum(mix.values(), (requests) => requests);
  return total ** 2 / sum(mix, ([past, requests]) => requests ** 2 / weightOf(past, signal));
}
