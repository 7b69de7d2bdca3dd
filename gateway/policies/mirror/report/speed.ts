/**
 * Whether staging is slower than a factor allows, beyond what chance explains.
 *
 * Take a percentile of production's times. If staging keeps to the factor, it overruns the factor's multiple
 * of that time no more often than production overruns the time itself. Both sides had the same requests, so
 * a heavy one that overruns on both cancels out. A sign test then weighs the rest, and assumes no distribution.
 *
 * One pause delays all the requests that are under way. So the test counts stretches of requests, not requests.
 */
import { quantile } from "./side.ts";
import type { Timing } from "./types.ts";

const PERCENTILES = [50, 90, 99];
/** For each percentile, which keeps the whole under 1%. */
const SIGNIFICANCE = 0.003;
const STRETCHES = 25;
/** A further hop on the network is many times a fast reply, and no slowdown of the build. */
const MARGIN_MS = 5;

/** With fewer, even a staging that is slow every time could be chance. */
export const MIN_TIMINGS = Math.ceil(-Math.log2(SIGNIFICANCE));

export interface Slowdown {
  readonly percentile: number;
  readonly productionMs: number;
  readonly stagingMs: number;
}

/** The lowest percentile at which it shows. */
export function slowdownOf(unordered: readonly Timing[], factor: number): Slowdown | undefined {
  // By when they were sent: slow replies come in last, and one pause of staging shows on every replica.
  const timings = unordered.toSorted((a, b) => a[2] - b[2]);
  const production = Float64Array.from(timings, ([ms]) => ms).sort();
  const staging = Float64Array.from(timings, ([, ms]) => ms).sort();
  for (const percentile of PERCENTILES) {
    const productionMs = quantile(production, percentile / 100) ?? 0;
    const stagingMs = quantile(staging, percentile / 100) ?? 0;
    const allowedMs = Math.max(factor * productionMs, productionMs + MARGIN_MS);
    if (stagingMs <= allowedMs) continue;

    const leads = new Map<number, number>();
    for (const [nth, [ours, theirs]] of timings.entries()) {
      const stretch = Math.floor((nth * STRETCHES) / timings.length);
      leads.set(
        stretch,
        (leads.get(stretch) ?? 0) + Number(theirs > allowedMs) - Number(ours > productionMs),
      );
    }
    const decided = [...leads.values()].filter((lead) => lead !== 0);
    const against = decided.filter((lead) => lead > 0).length;
    if (chanceOfHeads(against, decided.length) <= SIGNIFICANCE)
      return { percentile, productionMs, stagingMs };
  }
  return undefined;
}

/** That a fair coin shows at least so many heads. */
function chanceOfHeads(heads: number, tosses: number): number {
  let outcomes = 0;
  for (let tails = 0, ways = 1; tails <= tosses - heads; ways *= (tosses - tails) / ++tails) outcomes += ways;
  return outcomes / 2 ** tosses;
}
