/** Sets replies side by side. Loaded only where a mirror compares. */
import { isUtf8 } from "node:buffer";
import type { CompareConfig } from "../../config/schema/mirror.ts";
import type { ProxyRequest } from "../../core/call.ts";
import { getHeader } from "../../core/headers.ts";
import type { Captured } from "./capture.ts";
import { type Difference, type Differences, Incomparable, keyOf } from "./comparison.ts";
import { JsonDiff } from "./json/diff.ts";
import { parseJson } from "./json/parse.ts";
import { Rules } from "./json/rules.ts";
import type { Json } from "./json/value.ts";
import { exampleRequestOf, type Original } from "./report/example-request.ts";
import { excerpt, firstDifference } from "./report/excerpt.ts";
import { Redactor } from "./report/redactor.ts";
import type { Findings } from "./report/tally.ts";
import { unpack } from "./unpack.ts";
import { inSlices } from "./work.ts";

export interface ReplyPair {
  readonly original: Original;
  /** As production and the mirror were sent it. */
  readonly requests: readonly ProxyRequest[];
  readonly production: Captured;
  readonly staging: Captured;
  readonly baseline: Captured | undefined;
}

type Role = "production" | "staging" | "baseline";

/** A reply whose body is unpacked and parsed at most once, and only if need be. */
class DecodedReply {
  readonly reply: Captured;
  readonly role: Role;
  readonly #maxBytes: number;
  #bytes: Buffer | undefined;
  #parsed: { json: Json | undefined } | undefined;

  constructor(reply: Captured, role: Role, maxBytes: number) {
    this.reply = reply;
    this.role = role;
    this.#maxBytes = maxBytes;
  }

  async bytes(): Promise<Buffer> {
    this.#bytes ??= await unpack(this.reply, this.#maxBytes).catch((error: unknown) => this.#blame(error));
    return this.#bytes;
  }

  /** JSON is known by its look too, since servers often mislabel it. */
  async json(): Promise<Json | undefined> {
    if (this.#parsed !== undefined) return this.#parsed.json;
    const bytes = await this.bytes();
    const labelled = /json/i.test(getHeader(this.reply.headers, "content-type") ?? "");
    const mayBe = (labelled || /^\s*[[{]/.test(bytes.toString("utf8", 0, 64))) && isUtf8(bytes);
    const parsing = mayBe ? inSlices(parseJson(bytes.toString().replace(/^\uFEFF/, ""))) : undefined;
    this.#parsed = { json: await parsing?.catch((error: unknown) => this.#blame(error)) };
    return this.#parsed.json;
  }

  /** Production is read first, so what goes wrong with another side is that side's alone. */
  #blame(error: unknown): never {
    if (!(error instanceof Incomparable) || this.role === "production" || error.reason === "busy")
      throw error;
    if (error.reason === "cut") throw new Incomparable(`${this.role}_failed`);
    throw this.role === "staging" ? new Incomparable("staging_unreadable") : error;
  }
}

export class Differ {
  readonly #config: CompareConfig;
  readonly #rules: Rules;

  constructor(config: CompareConfig) {
    this.#config = config;
    this.#rules = Rules.of(config);
  }

  /** Throws `Incomparable`. */
  async compare(pair: ReplyPair): Promise<Findings> {
    const { max_body } = this.#config;
    const { exchange } = pair.original;
    const redactor = new Redactor(exchange, ...pair.requests, {
      target: "",
      headers: exchange.sentHeaders ?? [],
    });
    const production = new DecodedReply(pair.production, "production", max_body);
    // Two builds rarely share their validators.
    if ([pair.production.status, pair.staging.status].sort().join() === "200,304" && isConditional(exchange))
      throw new Incomparable("not_modified");
    if (pair.baseline && pair.baseline.status !== pair.production.status) throw new Incomparable("unstable");

    // Under another status the rest differs as a matter of course, and would only bury the finding.
    const statuses = [String(pair.production.status), String(pair.staging.status)] as const;
    let baseline: Differences | undefined;
    let staging: Differences = new Map();
    if (statuses[0] !== statuses[1]) {
      note(staging, undefined, "status", "value", ...statuses);
    } else {
      const against = (reply: Captured, role: Role): Promise<Differences> =>
        this.#differences(production, new DecodedReply(reply, role, max_body), baseline, redactor);
      baseline = pair.baseline && (await against(pair.baseline, "baseline"));
      staging = await against(pair.staging, "staging");
    }
    const example =
      staging.size > 0 ? await inSlices(exampleRequestOf(pair.original, this.#rules, redactor)) : undefined;
    return { staging, baseline, example };
  }

  async #differences(
    production: DecodedReply,
    other: DecodedReply,
    excused: Differences | undefined,
    redactor: Redactor,
  ): Promise<Differences> {
    const found: Differences = new Map();
    for (const name of this.#config.headers) {
      const [ours, theirs] = [production, other].map(({ reply }) => getHeader(reply.headers, name));
      if (folded(name, ours) === folded(name, theirs)) continue;
      const kind = ours === undefined ? "added" : theirs === undefined ? "missing" : "value";
      const show = (value: string | undefined): string | null =>
        value === undefined ? null : redactor.showHeader(name, value);
      note(found, excused, `header:${name}`, kind, show(ours), show(theirs));
    }
    await this.#compareBodies(production, other, found, excused, redactor).catch((error: unknown) => {
      // What was found stands without the rest, unless a baseline may yet excuse it and leave a false match.
      if (!(error instanceof Incomparable) || found.size === 0 || this.#config.baseline !== undefined)
        throw error;
    });
    return found;
  }

  async #compareBodies(
    production: DecodedReply,
    other: DecodedReply,
    found: Differences,
    excused: Differences | undefined,
    redactor: Redactor,
  ): Promise<void> {
    const [ours, theirs] = [await production.bytes(), await other.bytes()];
    if (this.#rules.ignored || ours.equals(theirs)) return;
    const [ourJson, theirJson] = [await production.json(), await other.json()];
    if (ourJson !== undefined && theirJson !== undefined) {
      const diff = new JsonDiff(found, excused, redactor, other.role === "baseline");
      return inSlices(diff.run(ourJson, theirJson, this.#rules));
    }
    const at = firstDifference(ours, theirs);
    // Paths cannot be followed in text, so where there are fields to redact none of it is quoted.
    const quoting = this.#config.redact.length === 0 ? redactor : undefined;
    const kind = ourJson === undefined && theirJson === undefined ? "value" : "type";
    note(found, excused, "body", kind, excerpt(ours, at, quoting), excerpt(theirs, at, quoting));
  }
}

function isConditional({ headers }: Original["exchange"]): boolean {
  return (getHeader(headers, "if-none-match") ?? getHeader(headers, "if-modified-since")) !== undefined;
}

function note(
  found: Differences,
  excused: Differences | undefined,
  field: string,
  kind: Difference["kind"],
  production: string | null,
  staging: string | null,
): void {
  const key = keyOf({ field, kind });
  if (!excused?.has(key)) found.set(key, { field, kind, path: field, production, staging });
}

/** `text/html;charset=UTF-8` and `text/html; charset=utf-8` say the same, and a boundary is random. */
function folded(name: string, value: string | undefined): string | undefined {
  if (name !== "content-type") return value;
  return value?.toLowerCase().replace(/[\s"]|(?<=boundary=)[^;]*/g, "");
}
