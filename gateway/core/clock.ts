import { type EventLoop, systemLoop } from "./event-loop.ts";
import { SystemTimer } from "./system-timer.ts";

export interface Timer {
  cancel(): void;
}

/** All of weir's time comes from here, so tests can move it by hand. */
export interface Clock {
  /** Monotonic milliseconds. */
  now(): number;
  /** Milliseconds since 1970, for what people and other machines read. */
  wall(): number;
  /** A `background` timer is housekeeping that no request waits for. A test's clock does not list it. */
  after(ms: number, run: () => void, background?: boolean): Timer;
  /** A clock without one never loses time. */
  readonly loop?: EventLoop | undefined;
}

/** Uniform in [0, 1). */
export type Random = () => number;

export const systemClock: Clock = {
  now: () => performance.now(),
  wall: () => Date.now(),
  after: (ms, run) => new SystemTimer(ms, run),
  get loop() {
    return systemLoop();
  },
};

/** Monotonic milliseconds, less those that weir lost. Others are timed by this. */
export function workingTime(clock: Clock, now = clock.now()): number {
  return now - (clock.loop?.lost(now) ?? 0);
}

/**
 * A timer for giving up on someone else. It runs on working time, and lets a reply that has
 * already arrived be read first, so it never takes weir's own delay for theirs.
 */
export function timeLimit(clock: Clock, ms: number, expire: () => void): Timer {
  const { loop } = clock;
  return loop === undefined ? clock.after(ms, expire) : new TimeLimit(clock, loop, ms, expire);
}

class TimeLimit implements Timer {
  readonly #clock: Clock;
  readonly #loop: EventLoop;
  readonly #endsAt: number;
  #expire: (() => void) | undefined;
  #timer: Timer;

  constructor(clock: Clock, loop: EventLoop, ms: number, expire: () => void) {
    this.#clock = clock;
    this.#loop = loop;
    this.#endsAt = workingTime(clock) + ms;
    this.#expire = expire;
    this.#timer = clock.after(ms, () => this.#onDue());
  }

  cancel(): void {
    this.#expire = undefined;
    this.#timer.cancel();
  }

  #onDue(): void {
    const left = this.#endsAt - workingTime(this.#clock);
    if (left >= 1) this.#timer = this.#clock.after(left, () => this.#onDue());
    else this.#loop.afterReading(() => this.#expire?.());
  }
}

export function every(clock: Clock, ms: number, run: () => void, background = false): Timer {
  const tick = (): void => {
    timer = clock.after(ms, tick, background);
    run();
  };
  let timer = clock.after(ms, tick, background);
  return { cancel: () => timer.cancel() };
}
