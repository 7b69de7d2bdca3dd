import type { Clock } from "../clock.ts";
import type { RetryBudgetConfig } from "../config/schema/upstream.ts";

const SLOTS = 10;

/**
 * A cap on attempts per request still triples the load on an upstream that is down. A budget
 * caps the total: within any window, retries stay under a share of the requests plus a floor.
 */
export class RetryBudget {
  config: RetryBudgetConfig;
  readonly #clock: Clock;
  /** Newest first. Requests are forgotten a slot sooner than retries, so rounding never overspends. */
  readonly #requests: number[] = new Array(SLOTS).fill(0);
  readonly #retries: number[] = new Array(SLOTS + 1).fill(0);
  #slotStartedAt: number;

  constructor(config: RetryBudgetConfig, clock: Clock) {
    this.config = config;
    this.#clock = clock;
    this.#slotStartedAt = clock.now();
  }

  deposit(): void {
    this.#advance();
    (this.#requests[0] as number)++;
  }

  withdraw(): boolean {
    if (this.remaining() < 1) return false;
    (this.#retries[0] as number)++;
    return true;
  }

  remaining(): number {
    this.#advance();
    const earned = Math.floor((sum(this.#requests) * this.config.percent) / 100);
    return Math.max(0, this.config.floor + earned - sum(this.#retries));
  }

  #advance(): void {
    const slotMs = this.config.window / SLOTS;
    const passed = Math.floor((this.#clock.now() - this.#slotStartedAt) / slotMs);
    if (passed <= 0) return;
    this.#slotStartedAt += passed * slotMs;
    for (const counts of [this.#requests, this.#retries]) counts.copyWithin(passed, 0).fill(0, 0, passed);
  }
}

function sum(counts: readonly number[]): number {
  return counts.reduce((total, count) => total + count, 0);
}
