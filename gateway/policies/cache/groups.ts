/** Sets by name. An empty one takes no room. */
export class Groups<Member> implements Iterable<Member> {
  readonly #sets = new Map<string, Set<Member>>();

  of(name: string): Iterable<Member> {
    return this.#sets.get(name) ?? [];
  }

  add(name: string, member: Member): void {
    this.#sets.set(name, (this.#sets.get(name) ?? new Set<Member>()).add(member));
  }

  delete(name: string, member: Member): void {
    const set = this.#sets.get(name);
    if (set?.delete(member) && set.size === 0) this.#sets.delete(name);
  }

  *[Symbol.iterator](): Iterator<Member> {
    for (const set of this.#sets.values()) yield* set;
  }
}
