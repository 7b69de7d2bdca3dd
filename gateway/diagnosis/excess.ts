/** Whether a set of cells has more of a symptom than usual, by enough to matter and to rule out chance. */
import type { Signal } from "./counts.ts";
import { evidenceOfRise, logLikelihood, pool, type Sample, shareOf, shrunk, sum } from "./statistics.ts";
import { isFailure, MAX_USUAL_FAILURE, type Row } from "./usual.ts";

/** At a high rate any drift is significant, so it must also add this share of the requests. */
const MIN_EXCESS: Readonly<Record<Signal, number>> = {
  failed: 0.02,
  dropped: 0.01,
  refused: 0.05,
  client_error: 0.1,
  slow_head: 0.15,
  slow_body: 0.15,
};
/** And multiply the odds of the symptom by this. */
const MIN_ODDS_RATIO = 4;
export const MIN_AFFECTED = 5;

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
export function excessOf(rows: readonly Row[], signal: Signal): Excess | undefined {
  const now = pool(rows);
  if (now.affected < MIN_AFFECTED) return undefined;
  // A host that was always the slowest is measured by its own past, not by that of its endpoints.
  const own = shrunk(pool(rows.map(({ past }) => past)), 0, 1);
  const usual = Math.max(
    expected(rows) / now.requests,
    Math.min(own, isFailure(signal) ? MAX_USUAL_FAILURE : 1),
  );
  if (!matters(now, usual, signal)) return undefined;
  const basis = basisOf(rows, now.requests);
  return {
    ...now,
    usual,
    basis,
    evidence: evidenceOfRise({ requests: basis, affected: basis * usual }, now),
  };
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

/** The effective size of a past that is weighted to the present mix of endpoints. */
function basisOf(rows: readonly Row[], total: number): number {
  const byStratum = new Map<number, number>();
  for (const { stratum, requests } of rows) byStratum.set(stratum, (byStratum.get(stratum) ?? 0) + requests);
  return (
    total ** 2 /
    sum(rows, ({ stratum, requests, basis }) => (requests * (byStratum.get(stratum) ?? 0)) / basis)
  );
}
