import { type Clock, type Random, type Timer, timeLimit } from "../../core/clock.ts";
import { type CheckPlan, type CheckResult, check } from "./check.ts";
import type { CheckFailure } from "./health.ts";

/** Hosts that were added together drift apart by up to this share of each interval. */
const JITTER = 0.1;

/**
 * Checks one host, from `start` until `stop`. Its one timer is either the running check's deadline
 * or the wait for the next, so checks can neither overlap nor stall.
 */
export class Checker {
  readonly #plan: () => CheckPlan;
  readonly #clock: Clock;
  readonly #random: Random;
  readonly #report: (failure: CheckFailure) => void;
  #timer: Timer | undefined;
  #running: { free?: () => void } | undefined;

  constructor(plan: () => CheckPlan, clock: Clock, random: Random, report: (failure: CheckFailure) => void) {
    this.#plan = plan;
    this.#clock = clock;
    this.#random = random;
    this.#report = report;
  }

  start(afterMs: number): void {
    if (afterMs === 0) this.#run();
    else this.#timer = this.#clock.after(afterMs, () => this.#run());
  }

  stop(): void {
    const running = this.#running;
    this.#running = undefined;
    this.#timer?.cancel();
    running?.free?.();
  }

  #run(): void {
    const plan = this.#plan();
    const running: { free?: () => void } = {};
    const finish = (result: CheckResult): void => {
      if (this.#running !== running) return;
      this.stop();
      const waitMs = plan.config.interval * (1 + JITTER * this.#random());
      this.#timer = this.#clock.after(waitMs, () => this.#run());
      if (result !== "inconclusive") this.#report(result);
    };
    this.#running = running;
    this.#timer = timeLimit(this.#clock, plan.config.timeout, () => finish({ error: "timed out" }));
    try {
      // Deferred, because a transport may answer before it has returned.
      running.free = check(plan, (result) => queueMicrotask(() => finish(result)));
    } catch (error) {
      queueMicrotask(() => finish({ error: (error as Error).message }));
    }
  }
}
