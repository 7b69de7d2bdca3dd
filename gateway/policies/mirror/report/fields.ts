import { type Difference, keyOf, MAX_FIELDS } from "../comparison.ts";
import type { DifferenceKind, Example } from "./types.ts";

export interface Field {
  readonly id: number;
  readonly field: string;
  readonly kind: DifferenceKind;
  /** Pairs in which staging differed from production, and the baseline did not. */
  inStaging: number;
  /** Pairs in which the baseline differed from production. */
  inBaseline: number;
  /** Of the pairs in which both differed: those in which staging did so in further elements, and the reverse. */
  widerInStaging: number;
  widerInBaseline: number;
  examples: Example[];
}

/** The fields that have differed. When it is full the rarest goes, so a flood of one-offs hides no regression. */
export class Fields implements Iterable<Field> {
  forgotten = 0;
  readonly #byKey = new Map<string, Field>();
  #nextId = 0;

  of({ field, kind }: Difference): Field {
    const key = keyOf({ field, kind });
    let entry = this.#byKey.get(key);
    if (entry === undefined) {
      if (this.#byKey.size >= MAX_FIELDS) this.#forgetRarest();
      const counts = { inStaging: 0, inBaseline: 0, widerInStaging: 0, widerInBaseline: 0 };
      entry = { id: this.#nextId++, field, kind, ...counts, examples: [] };
      this.#byKey.set(key, entry);
    }
    return entry;
  }

  get(difference: Difference): Field | undefined {
    return this.#byKey.get(keyOf(difference));
  }

  [Symbol.iterator](): Iterator<Field> {
    return this.#byKey.values();
  }

  /** Of equals the oldest goes, which gives a newcomer time to recur. */
  #forgetRarest(): void {
    let rarest: Field | undefined;
    for (const entry of this) {
      if (rarest === undefined || occurrences(entry) < occurrences(rarest)) rarest = entry;
      if (occurrences(rarest) <= 1) break;
    }
    if (rarest !== undefined) this.#byKey.delete(keyOf(rarest));
    this.forgotten++;
  }
}

function occurrences({ inStaging, inBaseline }: Field): number {
  return inStaging + inBaseline;
}
