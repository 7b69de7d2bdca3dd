import type { Exchange } from "../../core/exchange.ts";
import { isParameter } from "../../core/template.ts";
import { pathEnd, segmentEnd } from "./endpoints.ts";
import { hashOf } from "./hash.ts";

/** An endpoint that the config names, such as `/orders/{id}`. */
export class Template {
  readonly text: string;
  readonly #key: number;
  /** Undefined stands for a `{value}`. */
  readonly #segments: (string | undefined)[];

  constructor(name: string, seed: number) {
    this.text = name;
    this.#key = hashOf(seed, name);
    this.#segments = name
      .split("/")
      .slice(1)
      .map((segment) => (isParameter(segment) ? undefined : segment));
  }

  fits(target: string): boolean {
    const end = pathEnd(target);
    let start = 1;
    for (const word of this.#segments) {
      if (start > end) return false;
      const stop = segmentEnd(target, start, end);
      const fits =
        word === undefined ? stop > start : stop - start === word.length && target.startsWith(word, start);
      if (!fits) return false;
      start = stop + 1;
    }
    return start > end;
  }

  name(exchange: Exchange): void {
    exchange.endpoint = this.text;
    exchange.endpointKey = hashOf(this.#key, exchange.method);
  }
}
