/** Entrants take turns within each round, so a machine that drifts slows them all alike. */

import { progress } from "./progress.ts";
import { type Scope, scoped } from "./scope.ts";
import { type Summary, summarise } from "./statistics.ts";

export type Sample<Key extends string> = Record<Key, number>;
export type Measure<Key extends string> = (round: number) => Promise<Sample<Key>>;

export interface Entrant<Key extends string> {
  name: string;
  /** Starts and warms up what is measured. To throw, here or in a round, is to be disqualified. */
  prepare(scope: Scope): Promise<Measure<Key>>;
}

export interface Result<Key extends string> {
  name: string;
  samples: Sample<Key>[];
  failure?: string;
}

async function unlessFailed<Key extends string>(
  result: Result<Key>,
  step: () => Promise<void>,
): Promise<void> {
  if (result.failure !== undefined) return;
  try {
    await step();
  } catch (error) {
    result.failure = (error as Error).message;
    result.samples = [];
  }
}

export function interleave<Key extends string>(
  title: string,
  rounds: number,
  entrants: readonly Entrant<Key>[],
): Promise<Result<Key>[]> {
  return scoped(async (scope) => {
    const results: Result<Key>[] = [];
    const field: { result: Result<Key>; measure: Measure<Key> }[] = [];
    for (const { name, prepare } of entrants) {
      const result: Result<Key> = { name, samples: [] };
      results.push(result);
      await unlessFailed(result, async () => {
        progress(`${title}: preparing ${name}`);
        field.push({ result, measure: await prepare(scope) });
      });
    }
    for (let round = 0; round < rounds; round++) {
      if (round % Math.ceil(rounds / 10) === 0) progress(`${title}: round ${round + 1}/${rounds}`);
      // The order rotates, so that nobody always goes first.
      const first = round % field.length;
      for (const { result, measure } of [...field.slice(first), ...field.slice(0, first)]) {
        await unlessFailed(result, async () => {
          result.samples.push(await measure(round));
        });
      }
    }
    return results;
  });
}

export function valuesOf<Key extends string>(
  results: readonly Result<Key>[],
  name: string,
  key: Key,
): number[] {
  return results.find((result) => result.name === name)?.samples.map((sample) => sample[key]) ?? [];
}

/** All NaN for an entrant that did not run or was disqualified, so nothing can be concluded from it. */
export function summaryOf<Key extends string>(
  results: readonly Result<Key>[],
  name: string,
  key: Key,
): Summary {
  return summarise(valuesOf(results, name, key));
}

/** The median of each round's own ratio. Two medians could come from a fast minute and a slow one. */
export function ratioOf<Key extends string>(
  results: readonly Result<Key>[],
  key: Key,
  name: string,
  baseline: string,
): number {
  const bases = valuesOf(results, baseline, key);
  const ratios = valuesOf(results, name, key).map((value, round) => value / (bases[round] ?? Number.NaN));
  return summarise(ratios).median;
}
