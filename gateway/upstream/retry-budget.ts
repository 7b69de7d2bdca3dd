import type { UpstreamConfig } from "../config/schema/upstream.ts";
import type { Clock } from "../core/clock.ts";

const SLOTS = 10;
const NOTHING_TO_RELEASE = (): void => {};

type BudgetConfig = Pick<UpstreamConfig, "retry_budget" | "concurrent_retries">;

/**
 * A cap on attempts per request still triples the load on an upstream that is down. A budget
 * caps the total: within any window, retries stay under a share of the requests plus a floor.
 * With `concurrent_retries` it caps those under way at once instead.
 */
export class RetryBudget {
  config: BudgetConfig;
  /** Retries that hold a place under `concurrent_retries`. */
  active = 0;
  readonly #load: () => number;
  readonly #clock: Clock;
  /** Newest first. Requests are forgotten a slot sooner than retries, so rounding never overspends. */
  readonly #requests: number[] = new Array(SLOTS).fill(0);
  readonly #retries: number[] = new Array(SLOTS + 1).fill(0);
  #slotStartedAt: number;

  /** `load` counts the requests that are active or waiting. */
  constructor(config: BudgetConfig, clock: Clock, load: () => number) {
    this.#load = load;
    this.config = config;
    this.#clock = clock;
    this.#slotStartedAt = clock.now();
  }

  deposit(): void {
    this.#advance();
    (this.#requests[0] as number)++;
  }

  /** Allows one retry, or not. Call the result once the retry's outcome is known. */
  claim(): (() => void) | undefined {
    if (this.remaining() < 1) return undefined;
    if (this.config.concurrent_retries === undefined) {
      (this.#retries[0] as number)++;
      return NOTHING_TO_RELEASE;
    }
    let held = true;
    this.active++;
    return () => {
      if (held) this.active--;
      held = false;
    };
  }

  remaining(): number {
    const { concurrent_retries: cap, retry_budget: budget } = this.config;
    if (cap !== undefined) {
      return Math.max(0, Math.max(cap.floor, Math.floor((this.#load() * cap.percent) / 100)) - this.active);
    }
    this.#advance();
    const earned = Math.floor((sum(this.#requests) * budget.percent) / 100);
    return Math.max(0, budget.floor + earned - sum(this.#retries));
  }

  #advance(): void {
    const slotMs = this.config.retry_budget.window / SLOTS;
    const passed = Math.floor((this.#clock.now() - this.#slotStartedAt) / slotMs);
    if (passed <= 0) return;
    this.#slotStartedAt += passed * slotMs;
    for (const counts of [this.#requests, this.#retries]) counts.copyWithin(passed, 0).fill(0, 0, passed);
  }
}

function sum(counts: readonly number[]): number {
  return counts.reduce((total, count) => total + count, 0);
}
