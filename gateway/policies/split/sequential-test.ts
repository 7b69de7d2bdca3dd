/**
 * Whether a symptom is commoner on one upstream than on the rest of its split. It may be asked after
 * every request.
 *
 * The test bets on where a request went, knowing how it ended. weir made that choice by chance, at
 * known odds. So if the upstreams are alike, every bet is fair, whatever the load and the errors that
 * they share. Fair bets multiply a stake by K with a probability of at most 1/K (Ville's inequality).
 *
 * One unit is staked at the start, for an upstream that is bad from the first. One more is paid in
 * over each hour, for one that turns bad. So false alarms are bounded by the hour, at any request rate.
 */

/** Each bet is the best one for a pair of shares with the symptom: on the rest, and on this upstream. */
const BETS = [
  { rest: 0.001, own: 0.99 },
  { rest: 0.3, own: 0.9 },
  { rest: 0.005, own: 0.1 },
  { rest: 0.02, own: 0.06 },
] as const;
const HOUR_MS = 3_600_000;
/** Spared requests pay a toll, which takes all the winnings from a symptom that is rarer than this. */
const NEGLIGIBLE_SHARE = 0.01;
/** Wealth is kept within this factor of the goal, so that a past spell is soon forgotten. */
const HEADROOM = 10;
const MAX_USERS = 1000;

export interface Observation {
  /** It went to the upstream under test; `chance` is how likely that was. */
  readonly own: boolean;
  readonly chance: number;
  readonly affected: boolean;
  /** The hash of the key that chose its upstream, if one did. */
  readonly user: number | undefined;
  readonly now: number;
}

/** How a test deals with sticky users, on each of whom it may bet once. */
export interface Memory {
  /** It starts again this often, with no users and no winnings. */
  readonly ms: number;
  /** The first request tells more of a user who always has the symptom, but misses one who has it at times. */
  readonly betsOn: "first_request" | "first_affected";
}

export interface Counts {
  requests: number;
  affected: number;
  rest_requests: number;
  rest_affected: number;
}

export function noCounts(): Counts {
  return { requests: 0, affected: 0, rest_requests: 0, rest_affected: 0 };
}

export function count(counts: Counts, { own, affected }: Observation): void {
  counts[own ? "requests" : "rest_requests"]++;
  if (affected) counts[own ? "affected" : "rest_affected"]++;
}

export class SequentialTest {
  /** The requests since the bets began to win. */
  counts = noCounts();
  readonly #goal: number;
  readonly #memory: Memory;
  readonly #wealth = new Float64Array(BETS.length);
  /** A user's upstream is one draw, however many requests follow, so each user is bet on once. */
  readonly #users = new Set<number>();
  #forgetsAt: number;
  #paidUntil: number;
  /** What was paid in since `counts` began. */
  #staked = 0;

  constructor(goal: number, memory: Memory, now: number) {
    this.#goal = goal;
    this.#memory = memory;
    this.#forgetsAt = now + memory.ms;
    this.#paidUntil = now - HOUR_MS;
  }

  /** Returns whether the evidence has reached the goal. */
  observe(observation: Observation): boolean {
    const { own, chance, affected, user, now } = observation;
    if (now >= this.#forgetsAt || this.#users.size >= MAX_USERS) this.restart(now);
    const stake = (now - this.#paidUntil) / HOUR_MS;
    this.#paidUntil = now;
    this.#staked += stake;
    const isDue = affected || this.#memory.betsOn === "first_request";
    const bets = user === undefined || (isDue && !this.#users.has(user));
    if (bets && user !== undefined) this.#users.add(user);
    const toll = own && !affected ? chance ** NEGLIGIBLE_SHARE : 1;

    let total = 0;
    for (let nth = 0; nth < BETS.length; nth++) {
      const held = (this.#wealth[nth] as number) + stake / BETS.length;
      const payout = bets ? payoutOf(BETS[nth] as (typeof BETS)[number], observation) : 1;
      const wealth = Math.min(held * payout * toll, this.#goal * HEADROOM);
      this.#wealth[nth] = wealth;
      total += wealth;
    }
    if (total < this.#staked && (own || affected)) this.#recount(total);
    else count(this.counts, observation);
    return total >= this.#goal;
  }

  restart(now: number): void {
    this.#wealth.fill(0);
    this.#users.clear();
    this.#forgetsAt = now + this.#memory.ms;
    this.#recount(0);
  }

  #recount(wealth: number): void {
    const { counts } = this;
    counts.requests = counts.affected = counts.rest_requests = counts.rest_affected = 0;
    this.#staked = wealth;
  }
}

/** How much likelier the request's upstream is, given its outcome, if the bet is right. Its mean is 1 if not. */
function payoutOf(bet: (typeof BETS)[number], { own, chance, affected }: Observation): number {
  const here = affected ? bet.own : 1 - bet.own;
  const there = affected ? bet.rest : 1 - bet.rest;
  return (own ? here : there) / (chance * here + (1 - chance) * there);
}
