import { LRUCache } from "lru-cache";

export interface Rate {
  /** The time in which one token returns. */
  readonly intervalMs: number;
  readonly burst: number;
}

/** A bucket as a request finds it. */
export interface Level {
  /** Whole tokens, before this request takes one. */
  readonly tokens: number;
  /** Until the next token returns. */
  readonly nextTokenMs: number;
}

/** Keeps a sum of many intervals from costing the last token of a burst. The smaller of the two applies. */
export const ROUNDING = { tokens: 1e-4, ms: 0.5 };

/** A table that reaches this many keys gets room for all of `max_keys` at once. */
export const BUSY_KEYS = 20_000;

/** The level of a bucket that will be full in `debtMs`. */
export function levelAt(debtMs: number, { intervalMs, burst }: Rate): Level {
  const exact = burst - debtMs / intervalMs;
  const tokens = Math.max(0, Math.floor(exact + Math.min(ROUNDING.tokens, ROUNDING.ms / intervalMs)));
  return { tokens, nextTokenMs: debtMs - (burst - tokens - 1) * intervalMs };
}

/**
 * Token buckets by key. Each is one number, the moment at which it will be full again, so refill
 * follows from the clock and an idle client costs no timer.
 */
export class Buckets {
  /** Buckets dropped for room before they had refilled; each gave its client a fresh burst. */
  evictions = 0;
  readonly #rate: Rate;
  readonly #maxKeys: number;
  #fullAt: LRUCache<string, number>;
  #now = 0;

  constructor(rate: Rate, maxKeys: number) {
    this.#rate = rate;
    this.#maxKeys = maxKeys;
    // `maxSize` grows with use, where `max` would allocate the whole table for every route.
    this.#fullAt = new LRUCache({ maxSize: maxKeys, sizeCalculation: () => 1, dispose: this.#dropped });
  }

  get size(): number {
    return this.#fullAt.size;
  }

  level(key: string, now: number): Level {
    return levelAt(Math.max(0, (this.#fullAt.get(key) ?? now) - now), this.#rate);
  }

  take(key: string, now: number): void {
    this.#now = now;
    this.#fullAt.set(key, Math.max(this.#fullAt.peek(key) ?? now, now) + this.#rate.intervalMs);
    if (this.#fullAt.size === BUSY_KEYS && this.#fullAt.max === 0) this.#allocate();
  }

  giveBack(key: string): void {
    const fullAt = this.#fullAt.peek(key);
    if (fullAt !== undefined) this.#fullAt.set(key, fullAt - this.#rate.intervalMs);
  }

  /** Growing a large table step by step leaves more garbage behind than the whole table takes. */
  #allocate(): void {
    const whole = new LRUCache<string, number>({ max: this.#maxKeys, dispose: this.#dropped });
    for (const [key, fullAt] of this.#fullAt.rentries() as Iterable<[string, number]>) whole.set(key, fullAt);
    this.#fullAt = whole;
  }

  readonly #dropped = (fullAt: number, _key: string, reason: LRUCache.DisposeReason): void => {
    if (reason === "evict" && fullAt > this.#now) this.evictions++;
  };
}
