import type { Clock, Timer } from "../core/clock.ts";

export interface Watched {
  onPerTryTimeout(): void;
  onIdleTimeout(): void;
}

/** One attempt's two timers. A limit of 0 is off. */
export class Watchdog {
  readonly #clock: Clock;
  readonly #idleMs: number;
  readonly #watched: Watched;
  #movedAt: number;
  #idleTimer: Timer | undefined;
  #perTryTimer: Timer | undefined;
  #awaitsHead = true;

  constructor(watched: Watched, idleMs: number, clock: Clock, now: number) {
    this.#watched = watched;
    this.#idleMs = idleMs;
    this.#clock = clock;
    this.#movedAt = now;
    if (idleMs > 0) this.#checkBackIn(idleMs);
  }

  startPerTry(ms: number): void {
    if (this.#awaitsHead) this.#perTryTimer ??= this.#clock.after(ms, () => this.#watched.onPerTryTimeout());
  }

  moved(now = this.#clock.now()): void {
    this.#movedAt = now;
  }

  stopPerTry(): void {
    this.#awaitsHead = false;
    this.#perTryTimer?.cancel();
  }

  stop(): void {
    this.stopPerTry();
    this.#idleTimer?.cancel();
  }

  /** One timer that checks back, which is cheaper than resetting one for every chunk. */
  #checkBackIn(ms: number): void {
    this.#idleTimer = this.#clock.after(ms, () => {
      const left = this.#movedAt + this.#idleMs - this.#clock.now();
      if (left > 0) this.#checkBackIn(left);
      else this.#watched.onIdleTimeout();
    });
  }
}
