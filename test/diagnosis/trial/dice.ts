import { createHash } from "node:crypto";
import { seeded } from "../../support/clock.ts";

/** Seeded draws. The seed is hashed, so that neighbouring seeds share nothing. */
export class Dice {
  readonly next: () => number;

  constructor(seed: string) {
    this.next = seeded(createHash("sha256").update(seed).digest().readUInt32BE());
  }

  chance = (share: number) => this.next() < share;
  between = (low: number, high: number) => low + this.next() * (high - low);
  whole = (low: number, high: number) => Math.floor(this.between(low, high + 1));
  /** Even over orders of magnitude. */
  scale = (low: number, high: number) => low * (high / low) ** this.next();
  /** A factor whose logarithm is normal. */
  spread = (sigma: number) =>
    Math.exp(sigma * Math.sqrt(-2 * Math.log(1 - this.next())) * Math.cos(2 * Math.PI * this.next()));
  text = (letters: string, length: number) => {
    let text = "";
    while (text.length < length) text += letters[this.whole(0, letters.length - 1)];
    return text;
  };

  pick<Item>(items: readonly Item[]): Item {
    return items[this.whole(0, items.length - 1)];
  }

  weighted<Item>(items: readonly Item[], weightOf: (item: Item) => number): Item {
    let left = this.next() * items.reduce((sum, item) => sum + weightOf(item), 0);
    for (const item of items) {
      left -= weightOf(item);
      if (left < 0) return item;
    }
    return items[0];
  }
}
