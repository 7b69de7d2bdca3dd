/** Compares one upstream of a split with the rest, symptom by symptom. */
import type { Withdrawal, WithdrawalReason } from "../../core/withdrawal.ts";
import type { Outcome } from "./outcome.ts";
import {
  type Counts,
  count,
  type Memory,
  noCounts,
  type Observation,
  SequentialTest,
} from "./sequential-test.ts";

/** The most that a split of equal upstreams may lose one in its first hour. Later hours risk half of it. */
const FALSE_ALARMS = 0.008;
/** With sticky users, a short memory sees a sudden change among few users, and a long one sees a quiet route. */
const STICKY: readonly Memory[] = [
  { ms: 5000, betsOn: "first_affected" },
  { ms: 20_000, betsOn: "first_request" },
  { ms: 120_000, betsOn: "first_affected" },
  { ms: 3_600_000, betsOn: "first_affected" },
];
const UNSTICKY: readonly Memory[] = [{ ms: Infinity, betsOn: "first_request" }];
/** Odds alone can be beaten by two requests, which no operator would call evidence. */
const MIN_REQUESTS = 5;
const MIN_RATIO = 1.5;

/** Slow is this much over the time within which the rest answer three requests in four. */
const SLOW = { quantile: 0.75, factor: 2, marginMs: 50, samples: 64, step: 8 };

interface Symptom {
  readonly reason: WithdrawalReason;
  shows(outcome: Outcome, slowMs: number): boolean;
  /** An outcome that leaves open whether the request would have shown it. */
  hiddenBy(outcome: Outcome): boolean;
  readonly mustLast?: Lasting;
}

/**
 * A pause, a cold start or a restart passes. So once a symptom is proven, the upstream gets `ms` to recover,
 * and is then watched for as long again. Its share with the symptom must still be `excess` above the rest's.
 */
interface Lasting {
  readonly ms: number;
  readonly excess: number;
}

function clientError(matches: (status: number) => boolean): Symptom {
  return {
    reason: "client_errors",
    shows: ({ status, failed }) => !failed && status >= 400 && matches(status),
    hiddenBy: ({ failed }) => failed,
  };
}

const isDenial = (status: number): boolean => status === 401 || status === 403;
const isMissing = (status: number): boolean => status === 404 || status === 405;

const FAILURES: Symptom = {
  reason: "failures",
  shows: ({ failed }) => failed,
  hiddenBy: ({ refused }) => refused,
};

const SLOWNESS: Symptom = {
  reason: "latency",
  shows: ({ waitedMs }, slowMs) => waitedMs > slowMs,
  hiddenBy: ({ failed }) => failed,
  mustLast: { ms: 15_000, excess: 0.1 },
};

/** Kinds of 4xx are told apart, so that a new one shows beside one that is common everywhere. */
const SYMPTOMS: readonly Symptom[] = [
  FAILURES,
  clientError(isDenial),
  clientError(isMissing),
  clientError((status) => !isDenial(status) && !isMissing(status)),
  SLOWNESS,
];

/** Withdrawing the baseline ships the canary to everyone. That it is the better build is no reason to; an outage is. */
const BASELINE_SYMPTOMS: readonly Symptom[] = [{ ...FAILURES, mustLast: { ms: 30_000, excess: 0.5 } }];

interface Watch {
  readonly symptom: Symptom;
  readonly tests: readonly SequentialTest[];
  /** Of the latest request that showed it. */
  status: number;
  /** While it has to show that it lasts. */
  proven?: { readonly at: number; readonly counts: Counts } | undefined;
}

export interface TrialOptions {
  /** It is the version that was there before. */
  readonly baseline: boolean;
  /** How many upstreams share the allowance of false alarms. */
  readonly upstreams: number;
  readonly sticky: boolean;
  /** A cache answers more for the busier upstream, so the weights do not say who gets the misses. */
  readonly cached: boolean;
}

/** A request of the split, as one upstream's trial sees it. */
export type Draw = Omit<Observation, "affected">;

export type Verdict = Pick<Withdrawal, "reason" | "evidence">;

export class Trial {
  readonly #cached: boolean;
  readonly #watches: readonly Watch[];
  readonly #restWaits: number[] = [];
  #restAnswers = 0;
  #slowMs = Infinity;
  /** Fading counts of the requests that reached any upstream, and this one. */
  readonly #misses = { all: 0, own: 0 };

  constructor({ baseline, upstreams, sticky, cached }: TrialOptions, now: number) {
    const symptoms = baseline ? BASELINE_SYMPTOMS : SYMPTOMS;
    const memories = sticky ? STICKY : UNSTICKY;
    // Each test stakes two units in the first hour.
    const goal = (2 * upstreams * symptoms.length * memories.length) / FALSE_ALARMS;
    this.#cached = cached;
    this.#watches = symptoms.map((symptom) => ({
      symptom,
      status: 0,
      tests: memories.map((memory) => new SequentialTest(goal, memory, now)),
    }));
  }

  /** Returns a verdict once the upstream is clearly worse. */
  observe(draw: Draw, outcome: Outcome): Verdict | undefined {
    const { own, user, now } = draw;
    const chance = this.#cached && draw.chance > 0 ? this.#chanceOfMiss(draw) : draw.chance;
    let verdict: Verdict | undefined;
    for (const watch of this.#watches) {
      const { symptom, tests } = watch;
      // What is hidden is taken in this upstream's favour: the rest had the symptom, and it has not shown it.
      const hidden = symptom.hiddenBy(outcome);
      if (hidden && own) continue;
      const affected = hidden || symptom.shows(outcome, this.#slowMs);
      if (affected && own) watch.status = outcome.status;
      const observation = { own, chance, user, now, affected };
      let counts: Counts | undefined;
      for (const test of tests) if (test.observe(observation) && isClear(test.counts)) counts = test.counts;
      const { reason, mustLast } = symptom;
      if (mustLast) counts = lasted(watch, mustLast, counts !== undefined, observation);
      // The rest must be seen to do better just now: if they hang, they have no failures yet either.
      if (counts === undefined || own || affected) continue;
      const detail = reason === "latency" ? { slow_ms: Math.round(this.#slowMs) } : { status: watch.status };
      verdict ??= { reason, evidence: { ...counts, ...detail } };
    }
    if (!own && !outcome.failed) this.#learnSpeed(outcome.waitedMs);
    return verdict;
  }

  #learnSpeed(waitedMs: number): void {
    this.#restWaits[this.#restAnswers++ % SLOW.samples] = waitedMs;
    if (this.#restAnswers % SLOW.step !== 0) return;
    const waits = Float64Array.from(this.#restWaits).sort();
    const usual = waits[Math.floor(waits.length * SLOW.quantile)] as number;
    this.#slowMs = Math.max(usual * SLOW.factor, usual + SLOW.marginMs);
  }

  /** Its share of the last hundred misses or so. One heavy user can lower that, so users keep the weights' odds too. */
  #chanceOfMiss({ own, chance, user }: Draw): number {
    const misses = this.#misses;
    const seen = (misses.own + 1) / (misses.all + 2);
    misses.all = misses.all * 0.99 + 1;
    misses.own = misses.own * 0.99 + Number(own);
    return user === undefined ? seen : Math.max(seen, chance);
  }
}

/** The counts of the second look at a symptom, once they bear it out. */
function lasted(
  watch: Watch,
  { ms, excess }: Lasting,
  isProven: boolean,
  seen: Observation,
): Counts | undefined {
  const { now, chance } = seen;
  if (watch.proven === undefined) {
    if (isProven) watch.proven = { at: now, counts: noCounts() };
    return undefined;
  }
  const { at, counts } = watch.proven;
  // An upstream that is passed over gets no requests, and so cannot show that it has recovered.
  if (chance > 0) {
    if (now >= at + ms) count(counts, seen);
    if (now < at + 2 * ms || counts.requests < 2 * MIN_REQUESTS) return undefined;
    const lead = counts.affected / counts.requests - counts.rest_affected / counts.rest_requests;
    if (isClear(counts) && lead >= excess) return counts;
  }
  watch.proven = undefined;
  for (const test of watch.tests) test.restart(now);
  return undefined;
}

function isClear({ requests, affected, rest_requests, rest_affected }: Counts): boolean {
  return (
    affected >= MIN_REQUESTS &&
    rest_requests - rest_affected >= MIN_REQUESTS &&
    affected / requests >= (MIN_RATIO * rest_affected) / rest_requests
  );
}
