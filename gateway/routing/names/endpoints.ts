/**
 * Learns a route's endpoints, as a tree of path segments. A look-up reads the path in place:
 * it hashes each segment onto the hash of those before, and allocates nothing.
 */
import { type Exchange, OTHER } from "../../core/exchange.ts";
import { FREQUENT, type Quota, type Sightings } from "./bounds.ts";
import { cutOut, hashOf, mix } from "./hash.ts";
import { isValue } from "./values.ts";

const VALUE = "{id}";
const MAX_SEGMENTS = 12;
/** A position that has shown more different words than this holds values. */
const MANY_WORDS = 40;
/** How many times busier than most of its siblings a word must be, to outlast them. */
const STANDS_OUT = 4;

class Segment {
  readonly name: string;
  readonly key: number;
  /** By their keys. */
  readonly children = new Map<number, Segment>();
  /** How many different words have come after it. */
  variety = 0;
  hits = 0;
  usedAt = 0;

  constructor(name: string, key: number, now: number) {
    this.name = name;
    this.key = key;
    this.usedAt = now;
  }
}

/** Where the path ends, and any query begins. */
export function pathEnd(target: string): number {
  const mark = target.indexOf("?");
  return mark === -1 ? target.length : mark;
}

export function segmentEnd(target: string, start: number, end: number): number {
  const slash = target.indexOf("/", start);
  return slash === -1 || slash > end ? end : slash;
}

const valueKey = (parent: number): number => mix(parent, -1);

export class EndpointTree {
  readonly #root: Segment;
  readonly #quota: Quota;
  readonly #sightings: Sightings;

  constructor(seed: number, quota: Quota, sightings: Sightings) {
    this.#root = new Segment("", seed, 0);
    this.#quota = quota;
    this.#sightings = sightings;
  }

  name(exchange: Exchange): void {
    const { target } = exchange;
    const end = pathEnd(target);
    let segment: Segment | undefined = this.#root;
    let key = segment.key;
    for (let start = 1, depth = 0; start <= end && depth <= MAX_SEGMENTS; depth++) {
      const stop = segmentEnd(target, start, end);
      const wordKey = hashOf(key, target, start, stop);
      const word: Segment | undefined = segment?.children.get(wordKey);
      const isWord: boolean = word !== undefined || !(holdsValues(segment) || isValue(target, start, stop));
      key = isWord ? wordKey : valueKey(key);
      segment = isWord ? word : segment?.children.get(key);
      if (segment !== undefined) {
        segment.hits++;
        segment.usedAt = exchange.startedAt;
      }
      start = stop + 1;
    }
    exchange.endpoint = segment?.name || OTHER;
    exchange.endpointKey = hashOf(key, exchange.method);
  }

  /** Whether a request that already has this name may still have something to teach. */
  isUnsure(name: string): boolean {
    return name === OTHER || (holdsValues(this.#root) && name.startsWith(VALUE, 1));
  }

  /** `weight` is how many sightings this one counts for. */
  learn({ target, startedAt }: Exchange, weight: number): void {
    const end = pathEnd(target);
    let parent: Segment | undefined = this.#root;
    let key = parent.key;
    for (let start = 1, depth = 0; start <= end && depth < MAX_SEGMENTS; depth++) {
      const stop = segmentEnd(target, start, end);
      const wordKey = hashOf(key, target, start, stop);
      let child: Segment | undefined = parent?.children.get(wordKey);
      if (child === undefined && !isValue(target, start, stop) && this.#takesWords(parent)) {
        const seen = this.#sightings.add(wordKey);
        if (parent !== undefined && seen === 1 && ++parent.variety === MANY_WORDS + 1) this.#fold(parent);
        const isDue = !holdsValues(parent) || seen >= FREQUENT;
        if (parent !== undefined && isDue && Math.max(seen, weight) >= this.#quota.price)
          child = this.#add(parent, cutOut(target, start, stop), wordKey, startedAt);
      }
      const isWord = child !== undefined || !(holdsValues(parent) || isValue(target, start, stop));
      key = isWord ? wordKey : valueKey(key);
      if (!isWord && parent !== undefined) {
        child = parent.children.get(key);
        if (this.#quota.price < Infinity) child ??= this.#add(parent, VALUE, key, startedAt);
      }
      parent = child;
      start = stop + 1;
    }
  }

  has(name: string, parent = this.#root): boolean {
    if (name === OTHER || name === parent.name) return true;
    for (const child of parent.children.values()) {
      if (name.startsWith(child.name) && this.has(name, child)) return true;
    }
    return false;
  }

  /** Frees the places of endpoints that have had no request since then. */
  forget(since: number, parent = this.#root): void {
    for (const child of parent.children.values()) {
      if (child.usedAt < since) this.#remove(parent, child);
      else this.forget(since, child);
    }
  }

  /** Scans aim at the first segment. If one makes it a value, a busy endpoint that comes later still gets its name. */
  #takesWords(parent: Segment | undefined): boolean {
    return !holdsValues(parent) || (parent === this.#root && parent.children.size <= MANY_WORDS);
  }

  #add(parent: Segment, text: string, key: number, now: number): Segment {
    const child = new Segment(`${parent.name}/${text}`, key, now);
    parent.children.set(key, child);
    this.#quota.add(1);
    return child;
  }

  #remove(parent: Segment, child: Segment): void {
    for (const grandchild of child.children.values()) this.#remove(child, grandchild);
    parent.children.delete(child.key);
    this.#quota.add(-1);
  }

  /**
   * A position has turned out to hold values. If most of its words recurred, as user names do, they were
   * values too, except for those that stand out. If few did, those few are real and the rest was a scan.
   */
  #fold(parent: Segment): void {
    const words = [...parent.children.values()].filter(({ key }) => key !== valueKey(parent.key));
    if (words.length < MANY_WORDS * 0.75 || parent === this.#root) return;
    const usual = words.map(({ hits }) => hits).sort((a, b) => a - b)[words.length >> 1] ?? 0;
    for (const word of words) if (word.hits < STANDS_OUT * Math.max(1, usual)) this.#remove(parent, word);
  }
}

function holdsValues(segment: Segment | undefined): boolean {
  return segment !== undefined && segment.variety > MANY_WORDS;
}
