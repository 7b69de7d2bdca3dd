import { LRUCache } from "lru-cache";
import type { Entry } from "./entry.ts";
import { Groups } from "./groups.ts";
import { type Lookup, type Resource, selectorOf } from "./lookup.ts";

/** A client can make up any number of values for a header in `Vary`. */
const MAX_VARIANTS = 32;
/** What the objects and tables around an entry, and around each of its strings, take. */
const ENTRY_COST = 768;
const STRING_COST = 32;
const MAX_HIT_FOR_PASS_BYTES = 2 ** 20;

/** The replies under one key, which differ by `Vary`. Newest first. */
interface VariantSet extends Resource {
  readonly variants: readonly Entry[];
}

/** The stored replies of all routes, within one bound on their bytes. */
export class Store {
  entries = 0;
  evictions = 0;
  /** Keys whose last reply could not be shared, so that waiting for another's would be time lost. */
  readonly hitForPass = new LRUCache<string, true>({
    maxSize: MAX_HIT_FOR_PASS_BYTES,
    sizeCalculation: (_, key) => key.length + 4 * STRING_COST,
  });
  readonly #keysByUrl = new Groups<string>();
  #sets: LRUCache<string, VariantSet>;

  constructor(maxBytes: number) {
    this.#sets = this.#newSets(maxBytes);
  }

  get bytes(): number {
    return this.#sets.calculatedSize;
  }

  resize(maxBytes: number): void {
    const old = this.#sets;
    if (maxBytes === old.maxSize) return;
    const kept = [...old.rentries()] as [string, VariantSet][];
    old.clear();
    this.#sets = this.#newSets(maxBytes);
    for (const [key, set] of kept) this.#save(key, set, set.variants);
  }

  find(lookup: Lookup): Entry | undefined {
    return this.#sets.get(lookup.key)?.variants.find((entry) => matchesVary(entry, lookup));
  }

  /** Equal for requests that, as far as is known, will get the same reply. */
  variantKey(lookup: Lookup): string {
    const vary = this.#sets.peek(lookup.key)?.variants[0]?.vary ?? [];
    return `${lookup.key}\n${selectorOf(lookup, vary)}`;
  }

  /** Returns false if the entry does not fit. */
  put(lookup: Lookup, entry: Entry): boolean {
    if ((this.find(lookup)?.requestedAt ?? -Infinity) > entry.requestedAt) return true;
    return this.#save(lookup.key, lookup, [entry, ...this.#others(lookup)]);
  }

  drop(lookup: Lookup): void {
    this.#save(lookup.key, lookup, this.#others(lookup));
  }

  dropUrl(url: string): void {
    for (const key of [...this.#keysByUrl.of(url)]) this.#sets.delete(key);
  }

  softPurgeUrl(url: string): void {
    for (const key of this.#keysByUrl.of(url)) {
      for (const entry of this.#sets.peek(key)?.variants ?? []) entry.softPurged = true;
    }
  }

  /** Returns how many replies went. */
  purge(matches: (resource: Resource) => boolean): number {
    const before = this.entries;
    for (const [key, set] of [...this.#sets.entries()]) if (matches(set)) this.#sets.delete(key);
    return before - this.entries;
  }

  #others(lookup: Lookup): Entry[] {
    return this.#sets.peek(lookup.key)?.variants.filter((entry) => !matchesVary(entry, lookup)) ?? [];
  }

  #save(key: string, { scope, url }: Resource, candidates: readonly Entry[]): boolean {
    this.#sets.delete(key);
    const variants: Entry[] = [];
    let size = key.length + url.length;
    for (const entry of candidates.slice(0, MAX_VARIANTS)) {
      if (size + sizeOf(entry) > this.#sets.maxSize) break;
      size += sizeOf(entry);
      variants.push(entry);
    }
    this.evictions += candidates.length - variants.length;
    if (variants.length === 0) return false;
    this.#sets.set(key, { scope, url, variants }, { size });
    this.#keysByUrl.add(url, key);
    this.entries += variants.length;
    for (const { body } of variants) body.countEntries(1);
    return true;
  }

  #newSets(maxSize: number): LRUCache<string, VariantSet> {
    return new LRUCache<string, VariantSet>({
      maxSize,
      dispose: ({ url, variants }, key, reason) => {
        this.#keysByUrl.delete(url, key);
        this.entries -= variants.length;
        for (const { body } of variants) body.countEntries(-1);
        if (reason === "evict") this.evictions += variants.length;
      },
    });
  }
}

function matchesVary(entry: Entry, lookup: Lookup): boolean {
  return entry.selector === selectorOf(lookup, entry.vary);
}

function sizeOf({ body, headers, selector }: Entry): number {
  return headers.reduce(
    (sum, text) => sum + text.length + STRING_COST,
    ENTRY_COST + body.bytes.length + selector.length,
  );
}
