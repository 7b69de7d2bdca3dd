export interface Timer {
  cancel(): void;
}

/** All of weir's time comes from here, so tests can move it by hand. */
export interface Clock {
  /** Monotonic milliseconds. */
  now(): number;
  /** Milliseconds since 1970, for what people and other machines read. */
  wall(): number;
  after(ms: number, run: () => void): Timer;
}

/** Uniform in [0, 1). */
export type Random = () => number;

class SystemTimer implements Timer {
  readonly #handle: NodeJS.Timeout;

  constructor(ms: number, run: () => void) {
    this.#handle = setTimeout(run, Math.ceil(ms));
  }

  cancel(): void {
    clearTimeout(this.#handle);
  }
}

export const systemClock: Clock = {
  now: () => performance.now(),
  wall: () => Date.now(),
  after: (ms, run) => new SystemTimer(ms, run),
};

export function every(clock: Clock, ms: number, run: () => void): Timer {
  const tick = (): void => {
    timer = clock.after(ms, tick);
    run();
  };
  let timer = clock.after(ms, tick);
  return { cancel: () => timer.cancel() };
}
