/** Seeded traffic through the guard's trials, for a split of a stable upstream and a canary. */
import type { Outcome } from "../../gateway/policies/split/outcome.ts";
import { pickByKey, seedsOf } from "../../gateway/policies/split/sticky.ts";
import { Trial } from "../../gateway/policies/split/trial.ts";
import { Dice } from "../diagnosis/trial/dice.ts";

const HOUR_MS = 3_600_000;

export interface World {
  perSecond: number;
  /** The canary's share. */
  share: number;
  /** Neither upstream is the baseline. */
  peers?: boolean;
  /** The share of requests that fail on either upstream; as many again get a 404. */
  errors?: number;
  /** About every five minutes, both upstreams fail or slow down for up to half a minute, under five times the load. */
  bursts?: boolean;
  /** About every five minutes, the canary alone stands still for a second. */
  pauses?: boolean;
  /** Sticky users, the nth with a share of the load like 1/n. Each has a speed and a proneness to errors. */
  users?: number;
  /** A user of the canary sends half of all requests, and each gets a 401. */
  badCredentials?: boolean;
  /** The stable upstream's cache answers this share of its requests, and the canary's none. */
  hits?: number;
  /** What is wrong with the canary, from `at`. */
  fault?: { at?: number; until?: number; status?: number; share?: number; slowdown?: number };
}

/** An hour, or until a verdict. `cost` counts the requests that the fault touched. */
export function simulate(world: World, seed: string) {
  const { perSecond, share, errors = 0, fault } = world;
  const dice = new Dice(seed);
  const seeds = seedsOf(["stable", "canary"]);
  const shares = [1 - share, share].map((weight, side) => ({ weight, side, seed: seeds[side] }));
  const options = { upstreams: 2, sticky: world.users !== undefined, cached: world.hits !== undefined };
  const trials = shares.map(({ side }) => new Trial({ ...options, baseline: side === 0 && !world.peers }, 0));
  const newUser = () => {
    const key = dice.whole(0, 2 ** 32 - 1);
    return { key, side: pickByKey(shares, key).side, speed: dice.spread(0.7), proneness: dice.spread(1) };
  };
  const users = Array.from({ length: world.users ?? 0 }, newUser);
  let heavy = newUser();
  while (heavy.side === 0) heavy = newUser();
  let burst = { from: 0, to: 0, errors: 0, slowdown: 1 };
  let pauseEnds = 0;
  let cost = 0;

  for (let now = 0; now < HOUR_MS; ) {
    if (world.bursts && now >= burst.to) {
      const from = now + dice.between(0, 600_000);
      const trouble = dice.pick([{ errors: 1 }, { errors: 0.3 }, { slowdown: 20 }]);
      burst = { from, to: from + dice.between(1000, 30_000), errors: 0, slowdown: 1, ...trouble };
    }
    if (world.pauses && now >= pauseEnds) pauseEnds = now + dice.between(0, 600_000);
    const inBurst = world.bursts && now >= burst.from;
    now -= (Math.log(1 - dice.next()) * 1000) / (inBurst ? 5 * perSecond : perSecond);

    const denied = world.badCredentials && dice.chance(0.5);
    const user = denied ? heavy : users[Math.floor((users.length + 1) ** dice.next()) - 1];
    const side = user?.side ?? Number(dice.chance(share));
    if (side === 0 && world.hits && dice.chance(world.hits)) continue;
    const prone = errors * (user?.proneness ?? 1);
    let status = denied ? 401 : dice.chance(prone) ? 404 : 200;
    if (dice.chance(prone) || (inBurst && dice.chance(burst.errors))) status = 500;
    let waitedMs = 40 * dice.spread(0.6) * (user?.speed ?? 1) * (inBurst ? burst.slowdown : 1);
    if (side === 1 && pauseEnds > now && pauseEnds - now < 1000) waitedMs += pauseEnds - now;
    if (
      side === 1 &&
      fault &&
      now >= (fault.at ?? 0) &&
      now < (fault.until ?? HOUR_MS) &&
      dice.chance(fault.share ?? 1)
    ) {
      status = fault.status ?? status;
      waitedMs *= fault.slowdown ?? 1;
      cost++;
    }

    const outcome: Outcome = { status, failed: status >= 500, refused: false, waitedMs };
    for (const { side: tried, weight: chance } of shares) {
      const verdict = trials[tried].observe({ own: tried === side, chance, user: user?.key, now }, outcome);
      if (verdict) return { withdrawn: tried === 1 ? "canary" : "stable", ...verdict, cost, now };
    }
  }
  return { withdrawn: undefined, reason: undefined, cost, now: HOUR_MS };
}

export function runs(name: string, world: World, count: number) {
  return Array.from({ length: count }, (_, nth) => simulate(world, `${name} ${nth}`));
}

export const EQUAL: Record<string, World> = {
  "0.2/s, 10% canary, 20% errors": { perSecond: 0.2, share: 0.1, errors: 0.2 },
  "2/s, 1% canary, 5% errors": { perSecond: 2, share: 0.01, errors: 0.05 },
  "2/s, 50% each and no baseline, 1% errors, shared bursts": {
    perSecond: 2,
    share: 0.5,
    peers: true,
    errors: 0.01,
    bursts: true,
  },
  "2/s, 10% canary, 5% errors, a colder cache": { perSecond: 2, share: 0.1, errors: 0.05, hits: 0.8 },
  "2/s, 10% canary, 20 sticky users, shared bursts": {
    perSecond: 2,
    share: 0.1,
    errors: 0.02,
    users: 20,
    bursts: true,
  },
  "2/s, 10% canary, 500 sticky users, one with half the load and bad credentials": {
    perSecond: 2,
    share: 0.1,
    errors: 0.02,
    users: 500,
    badCredentials: true,
  },
  "20/s, 10% canary, 0.1% errors, shared bursts, pauses of its own": {
    perSecond: 20,
    share: 0.1,
    errors: 0.001,
    bursts: true,
    pauses: true,
  },
  "20/s, 25% canary, 5,000 sticky users, shared bursts": {
    perSecond: 20,
    share: 0.25,
    errors: 0.02,
    users: 5000,
    bursts: true,
  },
  "200/s, 10% canary, 1% errors, shared bursts, pauses of its own": {
    perSecond: 200,
    share: 0.1,
    errors: 0.01,
    bursts: true,
    pauses: true,
  },
};

const USUAL = { perSecond: 20, share: 0.1, errors: 0.005 };
const FAILS = { status: 500 };
const LATER = { ...FAILS, at: 60_000 };

export const ALWAYS_FAILING: Record<string, World> = {
  "always fails, 1% canary": { ...USUAL, share: 0.01, fault: FAILS },
  "always fails, 10% canary": { ...USUAL, fault: FAILS },
  "always fails, 50% canary": { ...USUAL, share: 0.5, fault: FAILS },
  "always fails, 10% canary, 0.2/s": { ...USUAL, perSecond: 0.2, fault: FAILS },
  "always fails, 10% canary, 5,000 sticky users": { ...USUAL, users: 5000, fault: FAILS },
  "always fails after a good minute, 10% canary, 200/s": { ...USUAL, perSecond: 200, fault: LATER },
};

export const WORSE: Record<string, World> = {
  "always fails, 90% canary": { ...USUAL, share: 0.9, fault: FAILS },
  "always fails, 50% canary, 5,000 sticky users": { ...USUAL, share: 0.5, users: 5000, fault: FAILS },
  "always fails after a good minute, 10% canary, 5,000 sticky users": { ...USUAL, users: 5000, fault: LATER },
  "fails 10%, 10% canary": { ...USUAL, fault: { ...FAILS, share: 0.1 } },
  "answers 20% with 400, 10% canary": { ...USUAL, fault: { status: 400, share: 0.2 } },
  "is 10 times slower in 20% of requests, 10% canary": { ...USUAL, fault: { slowdown: 10, share: 0.2 } },
  "is 5 times slower, 10% canary": { ...USUAL, fault: { slowdown: 5 } },
};
