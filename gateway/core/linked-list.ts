/** An item's place in a list, by which it leaves. */
export interface ListNode<Item> {
  readonly item: Item;
  before: ListNode<Item> | undefined;
  after: ListNode<Item> | undefined;
}

/**
 * A collection for items that come and go with every request. A `Set` would do, but V8 links each
 * table that it outgrows to the next, so one old table keeps every later item alive until a full
 * collection. Under load that moves each request to the old heap.
 */
export class LinkedList<Item> implements Iterable<Item> {
  size = 0;
  #last: ListNode<Item> | undefined;

  add(item: Item): ListNode<Item> {
    const node = { item, before: this.#last, after: undefined };
    if (this.#last !== undefined) this.#last.after = node;
    this.#last = node;
    this.size++;
    return node;
  }

  /** Does nothing if the node has been removed already. */
  remove(node: ListNode<Item>): void {
    const { before, after } = node;
    if (after === undefined && node !== this.#last) return;
    if (before !== undefined) before.after = after;
    if (after !== undefined) after.before = before;
    else this.#last = before;
    node.before = undefined;
    node.after = undefined;
    this.size--;
  }

  /** Those that are in it now, oldest first. */
  [Symbol.iterator](): Iterator<Item> {
    const items: Item[] = [];
    for (let node = this.#last; node !== undefined; node = node.before) items.push(node.item);
    return items.reverse().values();
  }
}
