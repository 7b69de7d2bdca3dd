/** A radix tree: finds the values filed under any prefix of a text, in time that ignores how many are filed. */
export class PrefixTree<Value> {
  readonly values: Value[] = [];
  #edge = "";
  readonly #children = new Map<number, PrefixTree<Value>>();

  add(key: string, value: Value): void {
    if (key === "") {
      this.values.push(value);
      return;
    }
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
    child.add(key.slice(shared), value);
  }

  /** Visits the values under each prefix of `text`, shortest first. */
  walk(text: string, visit: (values: readonly Value[]) => void): void {
    let node: PrefixTree<Value> | undefined = this;
    let at = 0;
    while (node !== undefined && text.startsWith(node.#edge, at)) {
      if (node.values.length > 0) visit(node.values);
      at += node.#edge.length;
      node = at < text.length ? node.#children.get(text.charCodeAt(at)) : undefined;
    }
  }
}
