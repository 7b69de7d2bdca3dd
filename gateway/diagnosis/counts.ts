/** What is counted of a set of requests: a row of slots, for outcomes and for two histograms of time. */
import type { Symptom } from "../core/finding.ts";

/** Each bucket is √2 times as wide as the last. The first ends at 8 ms, and the last begins at 33 s. */
const BUCKETS = 26;
const FIRST_EDGE_MS = 8;

export const SLOT = {
  requests: 0,
  failed: 1,
  /** Of the failed, those that a retry, hedge or fallback kept from the client. */
  hidden: 2,
  dropped: 3,
  refused: 4,
  /** The 4xx are kept apart, so that new 401s stand out among the usual 404s. */
  denied: 5,
  not_found: 6,
  invalid: 7,
  slow_head: 8,
  slow_body: 8 + BUCKETS,
} as const;
export const SLOTS = SLOT.slow_body + BUCKETS;

export const SIGNALS = [
  "failed",
  "dropped",
  "refused",
  "denied",
  "not_found",
  "invalid",
  "slow_head",
  "slow_body",
] as const;
/** A symptom that is counted. */
export type Signal = (typeof SIGNALS)[number];
export type Timing = "slow_head" | "slow_body";

export type Counts = Float32Array;

export function noCounts(): Counts {
  return new Float32Array(SLOTS);
}

export function isTiming(signal: Signal | Symptom): signal is Timing {
  return signal === "slow_head" || signal === "slow_body";
}

export function symptomOf(signal: Signal): Symptom {
  return signal === "denied" || signal === "not_found" || signal === "invalid" ? "client_error" : signal;
}

export function signalOf4xx(status: number): Signal {
  if (status === 401 || status === 403) return "denied";
  return status === 429 ? "refused" : status === 404 ? "not_found" : "invalid";
}

export function bucketOf(ms: number): number {
  return ms <= FIRST_EDGE_MS ? 0 : Math.min(BUCKETS - 1, Math.ceil(2 * Math.log2(ms / FIRST_EDGE_MS)));
}

/** The middle of a bucket. */
export function msOf(bucket: number): number {
  return FIRST_EDGE_MS * 2 ** ((bucket - 0.5) / 2);
}

export function add(counts: Counts, slot: number, amount = 1): void {
  counts[slot] = (counts[slot] as number) + amount;
}

export function addAll(sum: Counts, counts: Counts): void {
  for (let slot = 0; slot < SLOTS; slot++) sum[slot] = (sum[slot] as number) + (counts[slot] as number);
}

/** The requests that took as long as `bucket`, or longer. */
export function timedFrom(counts: Counts, timing: Timing, bucket: number): number {
  let sum = 0;
  const first = timing === "slow_head" ? SLOT.slow_head : SLOT.slow_body;
  for (let i = bucket; i < BUCKETS; i++) sum += counts[first + i] as number;
  return sum;
}

/** The bucket that holds a quantile of the requests from bucket `from` on. */
export function quantile(counts: Counts, timing: Timing, share: number, from = 0): number {
  let left = timedFrom(counts, timing, from) * share;
  for (let bucket = from; bucket < BUCKETS; bucket++) {
    left -= counts[SLOT[timing] + bucket] as number;
    if (left <= 0) return bucket;
  }
  return BUCKETS - 1;
}

/** How many of the requests could have shown the signal. */
export function judged(counts: Counts, signal: Signal): number {
  return isTiming(signal) ? timedFrom(counts, signal, 0) : (counts[SLOT.requests] as number);
}

/** How many did. `slowFrom` is the first bucket that counts as slow. */
export function affected(counts: Counts, signal: Signal, slowFrom: number): number {
  return isTiming(signal) ? timedFrom(counts, signal, slowFrom) : (counts[SLOT[signal]] as number);
}

/** Whether `judged` takes in this slot. */
export function isJudged(slot: number, signal: Signal): boolean {
  return isTiming(signal) ? isAffected(slot, signal, 0) : slot === SLOT.requests;
}

/** Whether `affected` does. */
export function isAffected(slot: number, signal: Signal, slowFrom: number): boolean {
  const bucket = slot - SLOT[signal];
  return isTiming(signal) ? bucket >= slowFrom && bucket < BUCKETS : bucket === 0;
}
