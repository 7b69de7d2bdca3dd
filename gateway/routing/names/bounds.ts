/** What keeps the tables of names small, though strangers choose what is offered to them. */

const SLOTS = 1 << 14;

/** Counts how often each candidate was seen, in fixed memory. One that shares a slot with another starts again. */
export class Sightings {
  readonly #keys = new Int32Array(SLOTS);
  readonly #counts = new Uint8ClampedArray(SLOTS);

  /** Returns the count, with this sighting. */
  add(key: number): number {
    const slot = key % SLOTS;
    const count = this.#keys[slot] === key ? (this.#counts[slot] ?? 0) + 1 : 1;
    this.#keys[slot] = key;
    this.#counts[slot] = count;
    return count;
  }
}

/** The sightings that earn a place, and those that earn one where places are scarce. */
export const RECURRING = 2;
export const FREQUENT = 16;

/** The places of one route's table, which also count against those of the gateway. */
export class Quota {
  used = 0;
  readonly #limit: number;
  readonly #whole: Quota | undefined;

  constructor(limit: number, whole?: Quota) {
    this.#limit = limit;
    this.#whole = whole;
  }

  /** The sightings that a place costs now. A scan that repeats itself a few times gets only half of them. */
  get price(): number {
    const own = this.used >= this.#limit ? Infinity : this.used * 2 >= this.#limit ? FREQUENT : RECURRING;
    return Math.max(own, this.#whole?.price ?? 0);
  }

  add(places: number): void {
    this.used += places;
    this.#whole?.add(places);
  }
}
