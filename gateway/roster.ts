/** An item's place in a roster, by which it leaves. */
export interface Seat<Item> {
  readonly item: Item;
  before: Seat<Item> | undefined;
  after: Seat<Item> | undefined;
}

/**
 * A collection for items that come and go with every request. A `Set` would do, but V8 links each
 * table that it outgrows to the next, so one old table keeps every later item alive until a full
 * collection. Under load that moves each request to the old heap.
 */
export class Roster<Item> implements Iterable<Item> {
  size = 0;
  #last: Seat<Item> | undefined;

  add(item: Item): Seat<Item> {
    const seat = { item, before: this.#last, after: undefined };
    if (this.#last !== undefined) this.#last.after = seat;
    this.#last = seat;
    this.size++;
    return seat;
  }

  /** Does nothing if the seat has been left already. */
  remove(seat: Seat<Item>): void {
    const { before, after } = seat;
    if (after === undefined && seat !== this.#last) return;
    if (before !== undefined) before.after = after;
    if (after !== undefined) after.before = before;
    else this.#last = before;
    seat.before = undefined;
    seat.after = undefined;
    this.size--;
  }

  /** Those that are in it now, oldest first. */
  [Symbol.iterator](): Iterator<Item> {
    const items: Item[] = [];
    for (let seat = this.#last; seat !== undefined; seat = seat.before) items.push(seat.item);
    return items.reverse().values();
  }
}
