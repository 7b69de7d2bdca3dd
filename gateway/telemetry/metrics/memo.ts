/** Keeps what it has resolved for each key. A key that repeats, as a route's status does, costs one comparison. */
export class Memo<Key extends string | number, Value> {
  readonly #resolve: (key: Key) => Value;
  #values: Map<Key, Value> | undefined;
  #lastKey: Key | undefined;
  #last: Value | undefined;

  constructor(resolve: (key: Key) => Value) {
    this.#resolve = resolve;
  }

  of(key: Key): Value {
    if (key !== this.#lastKey) {
      this.#last = this.#values?.get(key) ?? this.#add(key);
      this.#lastKey = key;
    }
    return this.#last as Value;
  }

  clear(): void {
    this.#values = undefined;
    this.#lastKey = undefined;
    this.#last = undefined;
  }

  #add(key: Key): Value {
    const value = this.#resolve(key);
    this.#values ??= new Map();
    this.#values.set(key, value);
    return value;
  }
}
