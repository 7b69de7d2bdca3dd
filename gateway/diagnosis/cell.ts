import type { Cause } from "../core/causes.ts";
import { add, type Counts, noCounts, type Signal, SLOT, SLOTS } from "./counts.ts";

export const SLICE_MS = 2000;
/** The slices that are kept apart. Older ones are merged into the baseline. */
export const RECENT_SLICES = 30;

/** An empty name means that the request had none: it reached no host, say, or naming is off. */
export interface Place {
  readonly route: string;
  readonly method: string;
  readonly endpoint: string;
  readonly caller: string;
  readonly upstream: string;
  readonly host: string;
}

/** A status, or weir's own word for what went wrong. */
export type Reason = Cause | number;

/**
 * The requests that share a route, endpoint, caller and host. Counting them jointly is what lets
 * the analysis tell a bad endpoint from the caller who happens to use it most.
 */
export class Cell {
  readonly place: Place;
  /** The slice that is under way: all that a request touches. */
  readonly open = noCounts();
  readonly latestReason: Partial<Record<Signal, Reason>> = {};
  /** The first bucket that the latest analysis took for slow. It picks out examples and hung requests. */
  readonly slowFrom = { slow_head: Infinity, slow_body: Infinity };
  readonly #baseline = noCounts();
  /** Pairs of `slice * SLOTS + slot` and a count, oldest first. Most slots of most slices are empty. */
  readonly #recent: number[] = [];
  /** The latest frozen slice, and a bit for it and for each of the 30 before it. */
  #frozenTo = -Infinity;
  #frozen = 0;

  constructor(place: Place) {
    this.place = place;
  }

  /** Ends a slice. The one that is no longer recent joins the baseline, unless it was part of an incident. */
  close(slice: number): void {
    const recent = this.#recent;
    for (let slot = 0; slot < SLOTS; slot++) {
      if (this.open[slot] !== 0) recent.push(slice * SLOTS + slot, this.open[slot] as number);
    }
    this.open.fill(0);
    let old = 0;
    for (; old < recent.length && sliceOf(recent[old]) <= slice - RECENT_SLICES; old += 2) {
      if (!this.#isFrozen(sliceOf(recent[old]))) add(this.#baseline, slotOf(recent[old]), recent[old + 1]);
    }
    if (old > 0) recent.splice(0, old);
  }

  /** Counts into a slice that has closed. */
  amend(slice: number, slot: number): void {
    const recent = this.#recent;
    const key = slice * SLOTS + slot;
    let i = recent.length;
    while (i > 0 && (recent[i - 2] as number) > key) i -= 2;
    if (i > 0 && recent[i - 2] === key) recent[i - 1] = (recent[i - 1] as number) + 1;
    else recent.splice(i, 0, key, 1);
  }

  /** Keeps these slices out of the baseline. The calm between two incidents stays in. */
  freeze(from: number, to: number): void {
    const passed = to - this.#frozenTo;
    const earlier = passed > RECENT_SLICES ? 0 : this.#frozen << passed;
    this.#frozen = earlier | (2 ** (Math.min(to - from, RECENT_SLICES) + 1) - 1);
    this.#frozenTo = to;
  }

  /** Lets the baseline fade, unless an incident holds it. Returns whether anything is left to remember. */
  fade(factor: number, slice: number): boolean {
    if (this.#frozenTo > slice - RECENT_SLICES) return true;
    for (let slot = 0; slot < SLOTS; slot++) this.#baseline[slot] = (this.#baseline[slot] as number) * factor;
    const remembered = (this.#baseline[SLOT.requests] as number) + (this.open[SLOT.requests] as number);
    return this.#recent.length > 0 || remembered >= 0.5;
  }

  /** Fills `now` with the slices from `first` on, and `before` with the calm that came earlier. */
  split(first: number, before: Counts, now: Counts): void {
    const recent = this.#recent;
    before.set(this.#baseline);
    now.fill(0);
    for (let i = 0; i < recent.length; i += 2) {
      const slice = sliceOf(recent[i]);
      if (slice >= first) add(now, slotOf(recent[i]), recent[i + 1]);
      else if (!this.#isFrozen(slice)) add(before, slotOf(recent[i]), recent[i + 1]);
    }
  }

  forEachRecent(visit: (slice: number, slot: number, count: number) => void): void {
    const recent = this.#recent;
    for (let i = 0; i < recent.length; i += 2)
      visit(sliceOf(recent[i]), slotOf(recent[i]), recent[i + 1] as number);
  }

  #isFrozen(slice: number): boolean {
    const age = this.#frozenTo - slice;
    return age >= 0 && age <= RECENT_SLICES && ((this.#frozen >> age) & 1) === 1;
  }
}

const sliceOf = (key = 0): number => Math.floor(key / SLOTS);
const slotOf = (key = 0): number => key % SLOTS;
