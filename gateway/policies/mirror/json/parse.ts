/** `JSON.parse` would round 64-bit ids, and hold the event loop for the whole of a document. */
import { Incomparable } from "../comparison.ts";
import { isSliceSpent, type Work } from "../work.ts";
import { type Json, JsonNumber, type JsonObject } from "./value.ts";

export const MAX_DEPTH = 64;

const LITERAL = /true|false|null|-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?/y;
const CHARACTERS_PER_STEP = 256;

/** Undefined for text that is not JSON. */
export function* parseJson(text: string): Work<Json | undefined> {
  const reader = new Reader(text);
  const open: (Json[] | JsonObject)[] = [];
  let root: Json | undefined;
  try {
    do {
      const start = reader.at;
      const parent = open.at(-1);
      const key = parent instanceof Map ? reader.key() : "";
      const value = reader.value();
      if (parent === undefined) root = value;
      else if (parent instanceof Map) parent.set(key, value);
      else parent.push(value);
      if (isSliceSpent(1 + (reader.at - start) / CHARACTERS_PER_STEP)) yield;

      if (value instanceof Map || Array.isArray(value)) {
        if (open.length >= MAX_DEPTH) throw new Incomparable("too_deep");
        if (!reader.takes(closerOf(value))) {
          open.push(value);
          continue;
        }
      }
      for (let inner = open.at(-1); inner !== undefined && !reader.takes(","); inner = open.at(-1)) {
        reader.expect(closerOf(inner));
        open.pop();
      }
    } while (open.length > 0);
    return reader.peek() === undefined ? root : undefined;
  } catch (error) {
    if (error instanceof SyntaxError) return undefined;
    throw error;
  }
}

function closerOf(container: Json[] | JsonObject): string {
  return container instanceof Map ? "}" : "]";
}

class Reader {
  at = 0;
  readonly #text: string;

  constructor(text: string) {
    this.#text = text;
  }

  /** The next character that is not white space. */
  peek(): string | undefined {
    let next = this.#text[this.at];
    while (next === " " || next === "\n" || next === "\r" || next === "\t") next = this.#text[++this.at];
    return next;
  }

  takes(mark: string): boolean {
    if (this.peek() !== mark) return false;
    this.at++;
    return true;
  }

  expect(mark: string): void {
    if (!this.takes(mark)) throw new SyntaxError(`expected ${mark}`);
  }

  key(): string {
    const key = this.#string();
    this.expect(":");
    return key;
  }

  /** A container comes back empty, with only its opening bracket read. */
  value(): Json {
    if (this.peek() === '"') return this.#string();
    if (this.takes("{")) return new Map();
    if (this.takes("[")) return [];
    LITERAL.lastIndex = this.at;
    const literal = LITERAL.exec(this.#text)?.[0];
    if (literal === undefined) throw new SyntaxError("expected a value");
    this.at += literal.length;
    if (literal === "null") return null;
    return literal === "true" || literal === "false" ? literal === "true" : new JsonNumber(literal);
  }

  #string(): string {
    this.expect('"');
    const text = this.#text;
    const start = this.at - 1;
    let end = this.at;
    while (end < text.length && text[end] !== '"') end += text[end] === "\\" ? 2 : 1;
    this.at = end + 1;
    return JSON.parse(text.slice(start, this.at)) as string;
  }
}
