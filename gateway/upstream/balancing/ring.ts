export interface Member {
  readonly label: string;
  readonly weight: number;
}

/** Shares come within about 6% of even at this many points; a ring of over 1,024 hosts gets fewer. */
const POINTS_PER_HOST = 256;
const MAX_POINTS = 2 ** 18;
const HASH_RANGE = 2 ** 32;
const NONE = -1;

/**
 * Consistent hashing. A host's points follow from its label alone, so replicas agree,
 * and a host that comes or goes moves only its own keys.
 *
 * A ring is built while requests wait, so its points are not sorted. They are chained by sector,
 * about two to each, and a look-up orders the few that it meets.
 */
export class Ring<T extends Member> {
  readonly #members: readonly T[];
  /** By point: where it lies, whose it is, and the next point in its sector. */
  readonly #places: Uint32Array;
  readonly #owners: Uint32Array;
  readonly #next: Int32Array;
  /** By sector: its first point. */
  readonly #first: Int32Array;

  constructor(members: readonly T[]) {
    const heaviest = members.reduce((most, { weight }) => Math.max(most, weight), 0);
    const most = Math.min(POINTS_PER_HOST, MAX_POINTS / members.length);
    const pointsOf = ({ weight }: T): number => Math.ceil((most * weight) / heaviest);
    const size = members.reduce((sum, member) => sum + pointsOf(member), 0);
    this.#members = members;
    this.#places = new Uint32Array(size);
    this.#owners = new Uint32Array(size);
    this.#next = new Int32Array(size);
    this.#first = new Int32Array(Math.ceil(size / 2)).fill(NONE);

    let point = 0;
    for (const [index, member] of members.entries()) {
      const seed = hash(member.label);
      for (let nth = pointsOf(member) - 1; nth >= 0; nth--, point++) {
        const place = scramble(seed ^ scramble(nth));
        const sector = this.#sectorOf(place);
        this.#places[point] = place;
        this.#owners[point] = index;
        this.#next[point] = this.#first[sector] as number;
        this.#first[sector] = point;
      }
    }
  }

  /** The first host from the key's place onwards that `accepts` takes. */
  find(keyHash: number, accepts: (member: T) => boolean): T | undefined {
    const sectors = this.#first.length;
    const start = this.#sectorOf(keyHash);
    // The key's own sector comes twice: first what lies after the key, and at last what lies before.
    for (let step = 0; step <= sectors; step++) {
      let nearest: T | undefined;
      let nearestPlace = Infinity;
      let point = this.#first[(start + step) % sectors] as number;
      for (; point !== NONE; point = this.#next[point] as number) {
        const place = this.#places[point] as number;
        const member = this.#members[this.#owners[point] as number] as T;
        if ((step === 0 && place <= keyHash) || place > nearestPlace || !accepts(member)) continue;
        nearest = member;
        nearestPlace = place;
      }
      if (nearest !== undefined) return nearest;
    }
    return undefined;
  }

  #sectorOf(place: number): number {
    return Math.floor((place / HASH_RANGE) * this.#first.length);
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
