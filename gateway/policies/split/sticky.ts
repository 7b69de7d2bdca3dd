/**
 * Weighted rendezvous hashing. Each share draws a time from the key and its own name, a heavier share
 * a shorter one, and the first wins. So replicas agree, the order of the list plays no part, and a
 * share whose weight grows can only gain keys.
 */
import { hash, scramble } from "../../upstream/balancing/ring.ts";

export interface Seeded {
  readonly weight: number;
  readonly seed: number;
}

/** An upstream that is listed twice gets two seeds. */
export function seedsOf(names: readonly string[]): number[] {
  return names.map((name, index) =>
    hash(`${name}\n${names.slice(0, index).filter((earlier) => earlier === name).length}`),
  );
}

export function pickByKey<Share extends Seeded>(shares: readonly Share[], key: number): Share {
  let winner = shares[0] as Share;
  let soonest = Infinity;
  for (const share of shares) {
    const time = -Math.log((scramble(key ^ share.seed) + 0.5) / 2 ** 32) / share.weight;
    if (time >= soonest) continue;
    winner = share;
    soonest = time;
  }
  return winner;
}
