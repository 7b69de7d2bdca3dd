import { setImmediate } from "node:timers/promises";
import type { Clock } from "../../gateway/core/clock.ts";

/** Time that moves only when a test moves it. */
export class ManualClock implements Clock {
  #now = 0;
  #timers = new Set<{ at: number; run: () => void; background: boolean }>();

  now() {
    return this.#now;
  }

  wall() {
    return Date.UTC(2026, 0, 1) + this.#now;
  }

  after(ms: number, run: () => void, background = false) {
    const timer = { at: this.#now + ms, run, background };
    this.#timers.add(timer);
    return { cancel: () => void this.#timers.delete(timer) };
  }

  /** Milliseconds until each timer that something waits for. */
  pending() {
    return [...this.#timers]
      .filter(({ background }) => !background)
      .map(({ at }) => at - this.#now)
      .sort((a, b) => a - b);
  }

  protected skip(ms: number) {
    this.#now += ms;
  }

  /** Runs the timers that fall due, in order, and lets what each one sets off run before the next. */
  async advance(ms: number) {
    const end = this.#now + ms;
    for (;;) {
      const [next] = [...this.#timers].filter(({ at }) => at <= end).sort((a, b) => a.at - b.at);
      if (next === undefined) break;
      this.#timers.delete(next);
      this.#now = Math.max(this.#now, next.at);
      next.run();
      await setImmediate();
    }
    this.#now = end;
  }
}

/** A manual clock on which weir can also lose time. */
export class StallingClock extends ManualClock {
  #lost = 0;
  readonly loop = {
    lost: () => this.#lost,
    delay: () => 0,
    afterReading: (run: () => void) => void globalThis.setImmediate(run),
  };

  /** Time passes in which nothing runs; then the timers that fell due do. */
  async stall(ms: number) {
    this.#lost += ms;
    this.skip(ms);
    await this.advance(0);
  }
}

/** A repeatable random source (a 32-bit linear congruential generator). */
export function seeded(seed: number) {
  let state = seed >>> 0;
  return () => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
    return state / 2 ** 32;
  };
}
