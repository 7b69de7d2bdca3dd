import type { Random } from "../clock.ts";
import type { UpstreamConfig } from "../config/schema/upstream.ts";

interface Weighted {
  readonly weight: number;
}

export interface Candidate extends Weighted {
  readonly inFlight: number;
}

/** Picks from a list that is never empty. A list is never changed: a new one takes its place. */
export type Balancer = <T extends Candidate>(candidates: readonly T[]) => T;

export function balancer(kind: UpstreamConfig["balance"], random: Random): Balancer {
  if (kind === "round_robin") return roundRobin();
  if (kind === "least_request") return leastRequest(random);
  return (candidates) => pickByWeight(candidates, random);
}

const evenLists = new WeakMap<readonly Weighted[], boolean>();

/** Equal weights are the usual case, and allow a pick in constant time. */
function isEven(list: readonly Weighted[]): boolean {
  let even = evenLists.get(list);
  if (even === undefined) {
    even = list.every(({ weight }) => weight === list[0]?.weight);
    evenLists.set(list, even);
  }
  return even;
}

export function pickByWeight<T extends Weighted>(items: readonly T[], random: Random): T {
  if (items.length === 1) return items[0] as T;
  if (isEven(items)) return items[Math.floor(random() * items.length)] as T;
  let point = random() * items.reduce((sum, { weight }) => sum + weight, 0);
  for (const item of items) {
    point -= item.weight;
    if (point < 0) return item;
  }
  return items.findLast(({ weight }) => weight > 0) as T;
}

/** With uneven weights, each pick goes to whoever is owed most, which spreads a heavy host's turns. */
function roundRobin(): Balancer {
  let turn = 0;
  const owed = new WeakMap<Candidate, number>();
  return <T extends Candidate>(candidates: readonly T[]): T => {
    if (isEven(candidates)) return candidates[turn++ % candidates.length] as T;
    let best = candidates[0] as T;
    let most = -Infinity;
    let total = 0;
    for (const candidate of candidates) {
      const due = (owed.get(candidate) ?? 0) + candidate.weight;
      owed.set(candidate, due);
      total += candidate.weight;
      if (due > most) [best, most] = [candidate, due];
    }
    owed.set(best, most - total);
    return best;
  };
}

/** The less loaded of two, which is nearly as good as the least loaded of all and needs no scan. */
function leastRequest(random: Random): Balancer {
  return <T extends Candidate>(candidates: readonly T[]): T => {
    const first = pickByWeight(candidates, random);
    if (first.inFlight === 0 || candidates.length === 1) return first;
    const drawn = candidates[Math.floor(random() * (candidates.length - 1))] as T;
    const second = drawn === first ? (candidates.at(-1) as T) : drawn;
    return second.inFlight / second.weight < first.inFlight / first.weight ? second : first;
  };
}
