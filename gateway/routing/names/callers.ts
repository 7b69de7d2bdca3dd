/** Learns a route's callers. Like a path, a header is read in place. */
import { createHash } from "node:crypto";
import type { CallerConfig } from "../../config/schema/names.ts";
import { type Exchange, OTHER } from "../../core/exchange.ts";
import type { HeaderList } from "../../core/headers.ts";
import type { Quota, Sightings } from "./bounds.ts";
import { cutOut, hashOf } from "./hash.ts";
import { isValue } from "./values.ts";

/** The caller of a request that lacks the header. */
export const NONE = "(none)";
const PRINTABLE = /^[\x20-\x7e]{1,64}$/;

export class CallerTable {
  readonly #known = new Map<number, { readonly name: string; usedAt: number }>();
  readonly #by: CallerConfig["by"];
  readonly #isSecret: boolean;
  readonly #header: string;
  readonly #needsProof: boolean;
  readonly #seed: number;
  readonly #quota: Quota;
  readonly #sightings: Sightings;

  /** With `needsProof` an agent names no one, or a stranger could pass for a caller that has a key. */
  constructor(
    config: CallerConfig | undefined,
    needsProof: boolean,
    seed: number,
    quota: Quota,
    sightings: Sightings,
  ) {
    this.#needsProof = needsProof;
    this.#by = config?.by;
    this.#isSecret = config?.secret === true;
    this.#header = config?.by?.slice("header:".length) ?? "user-agent";
    this.#seed = seed;
    this.#quota = quota;
    this.#sightings = sightings;
  }

  name(exchange: Exchange): void {
    const text = this.#textOf(exchange);
    const key = hashOf(this.#seed, text, 0, this.#endOf(exchange, text));
    const caller = this.#known.get(key);
    if (caller !== undefined) caller.usedAt = exchange.startedAt;
    exchange.callerKey = text === "" ? undefined : key;
    exchange.caller = text === "" ? NONE : (caller?.name ?? OTHER);
  }

  /** `weight` is how many sightings this one counts for. */
  learn(exchange: Exchange, weight: number): void {
    const text = this.#textOf(exchange);
    const end = this.#endOf(exchange, text);
    const key = hashOf(this.#seed, text, 0, end);
    if (end === 0 || this.#known.has(key)) return;
    if (this.#isAgent(exchange) && isValue(text, 0, end)) return;
    if (Math.max(this.#sightings.add(key), weight) < this.#quota.price) return;
    const value = cutOut(text, 0, end);
    const isShown = !this.#isSecret && PRINTABLE.test(value);
    // A header holds one byte per character, and a proven name is text.
    const bytes = Buffer.from(value, text === exchange.principal ? "utf8" : "latin1");
    this.#known.set(key, { name: isShown ? value : fingerprint(bytes), usedAt: exchange.startedAt });
    this.#quota.add(1);
  }

  has(name: string): boolean {
    return (
      name === OTHER || name === NONE || [...this.#known.values()].some((caller) => caller.name === name)
    );
  }

  /** Frees the places of callers that have sent nothing since then. */
  forget(since: number): void {
    for (const [key, { usedAt }] of this.#known) {
      if (usedAt < since && this.#known.delete(key)) this.#quota.add(-1);
    }
  }

  #textOf({ principal, client, headers }: Exchange): string {
    if (this.#by === undefined && (principal !== undefined || this.#needsProof)) return principal ?? "";
    return this.#by === "ip" ? client : firstHeader(headers, this.#header);
  }

  #isAgent({ principal }: Exchange): boolean {
    return this.#by === undefined && principal === undefined;
  }

  /** Of an agent, only the product counts: `curl` in `curl/8.5.0`. */
  #endOf(exchange: Exchange, text: string): number {
    if (!this.#isAgent(exchange)) return text.length;
    let end = 0;
    while (end < text.length && text[end] !== "/" && text[end] !== " ") end++;
    return end;
  }
}

/** The same on every replica, and easy to work out for a value that one knows. */
function fingerprint(bytes: Buffer): string {
  return createHash("sha256").update(bytes).digest("hex").slice(0, 8);
}

/** Unlike `getHeader`, it makes no lower-case copy of a name. */
function firstHeader(headers: HeaderList, name: string): string {
  for (let i = 0; i < headers.length; i += 2) {
    const field = headers[i] as string;
    if (field.length !== name.length) continue;
    let same = 0;
    while (same < name.length && (field.charCodeAt(same) | 32) === (name.charCodeAt(same) | 32)) same++;
    if (same === name.length) return headers[i + 1] as string;
  }
  return "";
}
