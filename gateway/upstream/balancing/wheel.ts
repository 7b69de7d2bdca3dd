/** Items that own consecutive stretches of `[0, size)`. Finding a point's owner takes constant time. */
export class Wheel<T> {
  readonly items: readonly T[];
  readonly size: number;
  readonly #ends: ArrayLike<number>;
  /** For each of as many equal sectors as there are items, the first item that reaches into it. */
  readonly #guide: Uint32Array;

  /** `ends` rise, and say where each item's stretch stops. */
  constructor(items: readonly T[], ends: ArrayLike<number>) {
    this.items = items;
    this.size = ends[ends.length - 1] ?? 0;
    this.#ends = ends;
    this.#guide = new Uint32Array(items.length);
    let sector = 0;
    for (let index = 0; index < items.length; index++) {
      const last = this.#sectorOf(ends[index] as number);
      while (sector <= last) this.#guide[sector++] = index;
    }
  }

  at(point: number): T {
    let index = this.#guide[this.#sectorOf(point)] as number;
    while ((this.#ends[index] as number) <= point) index++;
    return this.items[index] as T;
  }

  #sectorOf(point: number): number {
    return Math.min(this.items.length - 1, Math.floor((point / this.size) * this.items.length));
  }
}
