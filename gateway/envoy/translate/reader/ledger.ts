/** What reading one Envoy file has found, and the way back from the weir document to that file. */
import type { KeyPath, Problem } from "../../../config/problems.ts";
import { valueAt } from "../../../config/tree.ts";

export class Ledger<Message> {
  readonly problems: Problem[] = [];
  readonly notes: Problem[] = [];
  readonly messages: Message[] = [];
  readonly origins = new WeakMap<object, KeyPath>();
  readonly #keysByValue = new Map<string, KeyPath[]>();

  read<T>(written: unknown, key: KeyPath, parse: (value: unknown) => T): T | undefined {
    try {
      const value = parse(written);
      const keys = this.#keysByValue.get(String(value)) ?? [];
      keys.push(key);
      this.#keysByValue.set(String(value), keys);
      return value;
    } catch (error) {
      this.problems.push({ key, message: (error as Error).message });
      return undefined;
    }
  }

  /** Gives a copy the origin of its original. */
  standsFor<Copy extends object>(original: object, copy: Copy): Copy {
    const origin = this.origins.get(original);
    if (origin) this.origins.set(copy, origin);
    return copy;
  }

  /**
   * The Envoy key behind a problem with the weir document: the message that yielded the innermost
   * part around it, and within that message the field that held the same value, if one did.
   */
  trace(document: unknown, { key, message }: Problem): KeyPath {
    for (let depth = key.length; depth >= 0; depth--) {
      const origin = this.origins.get(valueAt(document, key.slice(0, depth)) as object);
      if (origin === undefined) continue;
      if (depth === key.length) return origin;
      const suspects = [valueAt(document, key), key.at(-1)].flat();
      // In a map of headers the fault may lie with the name, which the message then quotes.
      if (message.startsWith(`"${key.at(-1)}"`)) suspects.reverse();
      const sources = suspects.flatMap((value) =>
        typeof value === "object" ? [] : (this.#keysByValue.get(String(value)) ?? []),
      );
      return sources.find((source) => origin.every((step, index) => source[index] === step)) ?? origin;
    }
    return [];
  }
}
