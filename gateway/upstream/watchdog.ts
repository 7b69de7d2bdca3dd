import { type Clock, type Timer, timeLimit, workingTime } from "../core/clock.ts";

export interface Watched {
  onPerTryTimeout(): void;
  onIdleTimeout(): void;
}

/** One attempt's two time limits, and where its time went. A limit of 0 is off. */
export class Watchdog {
  /** How long, in all, the reply stood still for its reader. */
  heldBackMs = 0;
  readonly #clock: Clock;
  readonly #idleMs: number;
  readonly #watched: Watched;
  /** These three are in working time. */
  readonly #startedAt: number;
  #askedAt: number;
  #movedAt: number;
  #pausedAt: number | undefined;
  #idleTimer: Timer | undefined;
  #perTryTimer: Timer | undefined;
  #awaitsHead = true;

  constructor(watched: Watched, idleMs: number, clock: Clock, now: number) {
    this.#watched = watched;
    this.#idleMs = idleMs;
    this.#clock = clock;
    this.#startedAt = workingTime(clock, now);
    this.#askedAt = this.#startedAt;
    this.#movedAt = this.#startedAt;
    if (idleMs > 0) this.#checkBackIn(idleMs);
  }

  startPerTry(ms: number): void {
    if (this.#awaitsHead)
      this.#perTryTimer ??= timeLimit(this.#clock, ms, () => this.#watched.onPerTryTimeout());
  }

  moved(now = this.#clock.now()): void {
    this.#movedAt = workingTime(this.#clock, now);
  }

  /** More of the request has come, so the wait for the host begins anew. */
  asked(): void {
    this.moved();
    this.#askedAt = this.#movedAt;
  }

  get paused(): boolean {
    return this.#pausedAt !== undefined;
  }

  pause(): void {
    this.#pausedAt ??= this.#movedAt;
  }

  resume(): void {
    this.moved();
    this.heldBackMs += this.#movedAt - (this.#pausedAt ?? this.#movedAt);
    this.#pausedAt = undefined;
  }

  /** Working time since the attempt began. */
  ranMs(now: number): number {
    return workingTime(this.#clock, now) - this.#startedAt;
  }

  /** Working time since the client last added to the request. */
  waitedMs(now: number): number {
    return workingTime(this.#clock, now) - this.#askedAt;
  }

  stopPerTry(): void {
    this.#awaitsHead = false;
    this.#perTryTimer?.cancel();
  }

  stop(): void {
    if (this.paused) this.resume();
    this.stopPerTry();
    this.#idleTimer?.cancel();
  }

  /** One timer that checks back, which is cheaper than resetting one for every chunk. */
  #checkBackIn(ms: number): void {
    this.#idleTimer = timeLimit(this.#clock, ms, () => {
      const left = this.#movedAt + this.#idleMs - workingTime(this.#clock);
      if (left > 0) this.#checkBackIn(left);
      else this.#watched.onIdleTimeout();
    });
  }
}
