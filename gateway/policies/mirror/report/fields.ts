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
      entry = { id: this.#nextId++, field, kind, inStaging: 0, inBaseline: 0, examples: [] };
      this.#byKey.set(key, entry);
    }
    return entry;
  }

  [Symbol.iterator](): Iterator<Field> {
    return this.#byKey.values();
  }

  /** Of equals the oldest goes, which gives a newcomer time to recur. */
  #forgetRarest(): void {
    let rarest: Field | undefined;
    for (const entry of this) {
      if (rarest === undefined || sightings(entry) < sightings(rarest)) rarest = entry;
      if (sightings(rarest) <= 1) break;
    }
    if (rarest !== undefined) this.#byKey.delete(keyOf(rarest));
    this.forgotten++;
  }
}

function sightings({ inStaging, inBaseline }: Field): number {
  return inStaging + inBaseline;
}
