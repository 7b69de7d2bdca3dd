/** In a key, this stands for all the text up to the next `/`. No path holds it. */
export const ANY_SEGMENT = "\0";

/** A radix tree: finds the values filed under any prefix of a text, in time that ignores how many are filed. */
export class PrefixTree<Value> {
  readonly values: Value[] = [];
  #edge = "";
  readonly #children = new Map<number, PrefixTree<Value>>();
  #afterSegment: PrefixTree<Value> | undefined;

  add(key: string, value: Value): void {
    const [first = "", ...rest] = key.split(ANY_SEGMENT);
    let node = this.#nodeAt(first);
    for (const text of rest) {
      node.#afterSegment ??= new PrefixTree();
      node = node.#afterSegment.#nodeAt(text);
    }
    node.values.push(value);
  }

  #nodeAt(key: string): PrefixTree<Value> {
    if (key === "") return this;
    const existing = this.#children.get(key.charCodeAt(0));
    let shared = existing === undefined ? key.length : 0;
    while (existing !== undefined && shared < key.length && key[shared] === existing.#edge[shared]) shared++;

    let child = existing;
    if (child === undefined || shared < child.#edge.length) {
      child = new PrefixTree<Value>();
      child.#edge = key.slice(0, shared);
      this.#children.set(key.charCodeAt(0), child);
      if (existing !== undefined) {
        existing.#edge = existing.#edge.slice(shared);
        child.#children.set(existing.#edge.charCodeAt(0), existing);
      }
    }
    return child.#nodeAt(key.slice(shared));
  }

  /** Visits the values under each prefix of `text`. */
  walk(text: string, visit: (values: readonly Value[]) => void, from = 0): void {
    let node: PrefixTree<Value> | undefined = this;
    let at = from;
    while (node !== undefined && text.startsWith(node.#edge, at)) {
      if (node.values.length > 0) visit(node.values);
      at += node.#edge.length;
      if (node.#afterSegment !== undefined) {
        const slash = text.indexOf("/", at);
        node.#afterSegment.walk(text, visit, slash === -1 ? text.length : slash);
      }
      node = at < text.length ? node.#children.get(text.charCodeAt(at)) : undefined;
    }
  }
}
