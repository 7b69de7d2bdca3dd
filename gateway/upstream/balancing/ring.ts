import { Wheel } from "./wheel.ts";

export interface Member {
  readonly label: string;
  readonly weight: number;
}

/** Shares come within about 6% of even at this many points; a ring of over 1,024 hosts gets fewer. */
const POINTS_PER_HOST = 256;
const MAX_POINTS = 2 ** 18;
const HASH_RANGE = 2 ** 32;
/** A point and its owner's index share one double, so that a typed array can sort them. */
const INDEX_RANGE = 2 ** 21;

/**
 * Consistent hashing. A host's points follow from its label alone, so replicas agree,
 * and a host that comes or goes moves only its own keys.
 */
export class Ring<T extends Member> {
  readonly #wheel: Wheel<T>;

  constructor(members: readonly T[]) {
    const heaviest = members.reduce((most, { weight }) => Math.max(most, weight), 0);
    const most = Math.min(POINTS_PER_HOST, MAX_POINTS / members.length);
    const marks: number[] = [];
    for (const [index, { label, weight }] of members.entries()) {
      const seed = hash(label);
      for (let nth = 0; nth < (most * weight) / heaviest; nth++) {
        marks.push(scramble(seed ^ scramble(nth)) * INDEX_RANGE + index);
      }
    }
    const sorted = Float64Array.from(marks).sort();
    const owners = Array.from(sorted, (mark) => members[mark % INDEX_RANGE] as T);
    const ends = Array.from(sorted, (mark) => Math.floor(mark / INDEX_RANGE));
    // What lies past the last point wraps round to the first.
    this.#wheel = new Wheel([...owners, owners[0] as T], [...ends, HASH_RANGE]);
  }

  /** The first host from the key's place onwards that `accepts` takes. */
  find(keyHash: number, accepts: (member: T) => boolean): T | undefined {
    const { items } = this.#wheel;
    const start = this.#wheel.indexAt(keyHash);
    for (let step = 0; step < items.length; step++) {
      const member = items[(start + step) % items.length] as T;
      if (accepts(member)) return member;
    }
    return undefined;
  }
}

/** FNV-1a, scrambled, since keys and labels tend to differ only in their last digits. */
export function hash(text: string): number {
  let state = 0x811c9dc5;
  for (let i = 0; i < text.length; i++) state = Math.imul(state ^ text.charCodeAt(i), 0x01000193);
  return scramble(state);
}

/** MurmurHash3's finishing step. */
export function scramble(value: number): number {
  let bits = Math.imul(value ^ (value >>> 16), 0x85ebca6b);
  bits = Math.imul(bits ^ (bits >>> 13), 0xc2b2ae35);
  return (bits ^ (bits >>> 16)) >>> 0;
}
