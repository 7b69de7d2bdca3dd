/** The time and the memory that middleware may take for one request. */
import type { ByteBudget } from "../../core/byte-budget.ts";
import type { Cause } from "../../core/causes.ts";
import { type Clock, type Timer, timeLimit, workingTime } from "../../core/clock.ts";
import { CHUNK_COST } from "../../core/request-body.ts";

/** A request's end for a reason that is not the middleware's own, thrown through its code. */
export class Interruption extends Error {
  override readonly cause: Cause;

  constructor(cause: Cause) {
    super(`the request has ended: ${cause}`);
    this.cause = cause;
  }
}

/** Runs only while the middleware waits for neither the client nor the upstream. */
export class Stopwatch {
  ms = 0;
  readonly #clock: Clock;
  readonly #limitMs: number;
  readonly #expire: () => void;
  #waits = 0;
  #stopped = false;
  #since = 0;
  #timer: Timer | undefined;

  constructor(clock: Clock, limitMs: number, expire: () => void) {
    this.#clock = clock;
    this.#limitMs = limitMs;
    this.#expire = expire;
    this.#run();
  }

  get waiting(): boolean {
    return this.#waits > 0;
  }

  async excluding<Result>(wait: () => Promise<Result>): Promise<Result> {
    this.#waits++;
    this.#pause();
    try {
      return await wait();
    } finally {
      if (--this.#waits === 0 && !this.#stopped) this.#run();
    }
  }

  stop(): void {
    this.#stopped = true;
    this.#pause();
  }

  #run(): void {
    this.#since = workingTime(this.#clock);
    this.#timer = timeLimit(this.#clock, Math.max(0, this.#limitMs - this.ms), this.#expire);
  }

  #pause(): void {
    if (this.#timer === undefined) return;
    this.#timer.cancel();
    this.#timer = undefined;
    this.ms += Math.max(0, workingTime(this.#clock) - this.#since);
  }
}

/** Charges the budget for bytes that middleware may be holding. */
export class Holdings {
  readonly #budget: ByteBudget;
  #charged = 0;
  #released = false;

  constructor(budget: ByteBudget) {
    this.#budget = budget;
  }

  take(bytes: number): void {
    if (this.#released) throw new Interruption("abandoned");
    if (!this.#budget.take(bytes + CHUNK_COST)) throw new Interruption("overloaded");
    this.#charged += bytes + CHUNK_COST;
  }

  release(): void {
    this.#released = true;
    this.#budget.giveBack(this.#charged);
    this.#charged = 0;
  }
}

export interface Allowance {
  readonly clock: Clock;
  readonly stopwatch: Stopwatch;
  readonly holdings: Holdings;
  readonly maxRequestBytes: number;
  readonly maxReplyBytes: number;
  /** The longest silence in a body; 0 is off. */
  readonly idleMs: number;
}
