/**
 * Keeps weir working when more requests come than it can serve.
 *
 * Left alone, the event loop starts every request that is ready before it reads one reply, so under
 * overload all of them time out together. Refusing the excess at once does no better: a refusal costs
 * half a request, and a refused client comes straight back. So each turn of the loop starts a bounded
 * number, and the rest wait here, with no timeout running and nothing spent on them. Only a queue
 * that stands too long is cut, as in CoDel.
 */
import type { Cancellation } from "../core/cancellation.ts";
import type { Cause } from "../core/causes.ts";
import { type Clock, workingTime } from "../core/clock.ts";

/** Enough for batched writes to pay. */
export const STARTS_PER_TURN = 64;
/** Node accepts one connection in each turn. While more may wait for that, short turns let them in. */
export const STARTS_WHILE_ACCEPTING = 4;
export const MAX_WAITING = 20_000;
const REFUSALS_PER_TURN = 512;
/** A queue that falls below this share of its recent peak is a backlog that is clearing. */
const CLEARING = 0.9;

interface Waiter {
  /** In working time, so a pause ages nobody. */
  readonly since: number;
  readonly cancellation: Cancellation;
  readonly leave: (refusal: Cause | undefined) => void;
}

export class Shedder {
  /** 0 refuses only what finds the queue full. */
  maxWaitMs = 0;
  shed = 0;
  readonly #clock: Clock;
  readonly #queue: Waiter[] = [];
  /** Above 0 only while nobody waits. It is renewed once spent, so a quiet gateway seldom asks for a turn. */
  #allowance = STARTS_PER_TURN;
  #shedding = false;
  #accepted = false;
  /** The queue is judged each time it has stood for another `maxWaitMs`. */
  #period = { start: 0, peak: 0, overdue: false };

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  get waiting(): number {
    return this.#queue.length;
  }

  onAccept(): void {
    this.#accepted = true;
  }

  /** Whether a request may start at once. If not, it must `wait`. */
  admit(): boolean {
    if (this.#allowance === 0) return false;
    if (--this.#allowance === 0) this.#awaitTurn();
    return true;
  }

  /** Resolves when the request may start, or with why it never will. */
  wait(cancellation: Cancellation): Promise<Cause | undefined> {
    if (this.#queue.length >= MAX_WAITING) {
      this.shed++;
      return Promise.resolve("overloaded");
    }
    const since = workingTime(this.#clock);
    if (this.#queue.length === 0) {
      this.#shedding = false;
      this.#period = { start: since, peak: 0, overdue: false };
    }
    return new Promise((leave) => this.#queue.push({ since, cancellation, leave }));
  }

  #awaitTurn(): void {
    const { loop } = this.#clock;
    if (loop === undefined) setImmediate(this.#turn);
    else loop.afterReading(this.#turn);
  }

  readonly #turn = (): void => {
    this.#allowance = this.#accepted && this.#queue.length > 0 ? STARTS_WHILE_ACCEPTING : STARTS_PER_TURN;
    this.#accepted = false;
    if (this.#queue.length === 0) return;
    const cutoff = this.#cutoff(workingTime(this.#clock));
    let refusals = 0;
    let served = 0;
    for (const { since, cancellation, leave } of this.#queue) {
      if (this.#allowance === 0) break;
      served++;
      if (cancellation.cause !== undefined) {
        leave(cancellation.cause);
      } else if (since < cutoff && refusals < REFUSALS_PER_TURN) {
        refusals++;
        leave("overloaded");
      } else {
        this.#allowance--;
        leave(undefined);
      }
    }
    this.#queue.splice(0, served);
    this.shed += refusals;
    if (this.#allowance === 0) this.#awaitTurn();
  };

  /** Those who have waited since before this are refused. */
  #cutoff(now: number): number {
    if (this.maxWaitMs === 0) return -Infinity;
    const cutoff = now - this.maxWaitMs;
    const period = this.#period;
    const { length } = this.#queue;
    period.peak = Math.max(period.peak, length);
    period.overdue ||= (this.#queue[0]?.since ?? now) < cutoff;
    if (period.start < cutoff) {
      this.#shedding = period.overdue && (this.#shedding || length >= period.peak * CLEARING);
      this.#period = { start: now, peak: length, overdue: false };
    }
    return this.#shedding ? cutoff : -Infinity;
  }
}
