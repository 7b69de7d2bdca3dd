import { LRUCache } from "lru-cache";
import type { Entry } from "./entry.ts";
import { Groups } from "./groups.ts";
import { type Place, type Question, selectorOf } from "./question.ts";

/** A client can make up any number of values for a header in `Vary`. */
const MAX_VARIANTS = 32;
/** What the objects and tables around an entry, and around each of its strings, take. */
const ENTRY_COST = 768;
const STRING_COST = 32;
const MAX_LONERS_BYTES = 2 ** 20;

/** The replies under one key, which differ by `Vary`. Newest first. */
interface Shelf extends Place {
  readonly variants: readonly Entry[];
}

/** The stored replies of all routes, within one bound on their bytes. */
export class Store {
  entries = 0;
  evictions = 0;
  /** Keys whose last reply could not be shared, so that waiting for another's would be time lost. */
  readonly loners = new LRUCache<string, true>({
    maxSize: MAX_LONERS_BYTES,
    sizeCalculation: (_, key) => key.length + 4 * STRING_COST,
  });
  readonly #keysByUrl = new Groups<string>();
  #shelves: LRUCache<string, Shelf>;

  constructor(maxBytes: number) {
    this.#shelves = this.#newShelves(maxBytes);
  }

  get bytes(): number {
    return this.#shelves.calculatedSize;
  }

  resize(maxBytes: number): void {
    const old = this.#shelves;
    if (maxBytes === old.maxSize) return;
    const kept = [...old.rentries()] as [string, Shelf][];
    old.clear();
    this.#shelves = this.#newShelves(maxBytes);
    for (const [key, shelf] of kept) this.#shelve(key, shelf, shelf.variants);
  }

  find(question: Question): Entry | undefined {
    return this.#shelves.get(question.key)?.variants.find((entry) => suits(entry, question));
  }

  /** Equal for requests that, as far as is known, will get the same reply. */
  variantKey(question: Question): string {
    const vary = this.#shelves.peek(question.key)?.variants[0]?.vary ?? [];
    return `${question.key}\n${selectorOf(question, vary)}`;
  }

  /** Returns false if the entry does not fit. */
  put(question: Question, entry: Entry): boolean {
    if ((this.find(question)?.askedAt ?? -Infinity) > entry.askedAt) return true;
    return this.#shelve(question.key, question, [entry, ...this.#others(question)]);
  }

  drop(question: Question): void {
    this.#shelve(question.key, question, this.#others(question));
  }

  dropUrl(url: string): void {
    for (const key of [...this.#keysByUrl.of(url)]) this.#shelves.delete(key);
  }

  doubtUrl(url: string): void {
    for (const key of this.#keysByUrl.of(url)) {
      for (const entry of this.#shelves.peek(key)?.variants ?? []) entry.doubted = true;
    }
  }

  /** Returns how many replies went. */
  purge(matches: (place: Place) => boolean): number {
    const before = this.entries;
    for (const [key, shelf] of [...this.#shelves.entries()]) if (matches(shelf)) this.#shelves.delete(key);
    return before - this.entries;
  }

  #others(question: Question): Entry[] {
    return this.#shelves.peek(question.key)?.variants.filter((entry) => !suits(entry, question)) ?? [];
  }

  #shelve(key: string, { scope, url }: Place, candidates: readonly Entry[]): boolean {
    this.#shelves.delete(key);
    const variants: Entry[] = [];
    let size = key.length + url.length;
    for (const entry of candidates.slice(0, MAX_VARIANTS)) {
      if (size + sizeOf(entry) > this.#shelves.maxSize) break;
      size += sizeOf(entry);
      variants.push(entry);
    }
    this.evictions += candidates.length - variants.length;
    if (variants.length === 0) return false;
    this.#shelves.set(key, { scope, url, variants }, { size });
    this.#keysByUrl.add(url, key);
    this.entries += variants.length;
    return true;
  }

  #newShelves(maxSize: number): LRUCache<string, Shelf> {
    return new LRUCache<string, Shelf>({
      maxSize,
      dispose: ({ url, variants }, key, reason) => {
        this.#keysByUrl.delete(url, key);
        this.entries -= variants.length;
        if (reason === "evict") this.evictions += variants.length;
      },
    });
  }
}

function suits(entry: Entry, question: Question): boolean {
  return entry.selector === selectorOf(question, entry.vary);
}

function sizeOf({ body, headers, selector }: Entry): number {
  return headers.reduce(
    (sum, text) => sum + text.length + STRING_COST,
    ENTRY_COST + body.length + selector.length,
  );
}
