/** From a YAML document to a plain value: aliases and merges expanded, variables filled in. */
import { isMap, isScalar, isSeq, type Scalar, type YAMLMap } from "yaml";
import { ConfigError, type KeyPath, type Problem } from "../problems.ts";
import { isSection } from "../tree.ts";
import { IGNORE_TAG, isMergeKey, keyText, type YamlDocument } from "./document.ts";
import { TOO_DEEP } from "./syntax.ts";
import { type Environment, expandVariables } from "./variables.ts";

const MAX_VALUES = 1_000_000;
const MAX_EXPANDED_CHARACTERS = 64 * 2 ** 20;
const MAX_DEPTH = 64;

export interface ValueOptions {
  env?: Environment;
  /** Whether a key holds free-form data, where `1.10` is a number and not text that must keep its spelling. */
  holdsData?: (key: KeyPath) => boolean;
  /** Tells by its top-level keys whether a file is another program's. */
  foreignSyntax?: (topKeys: string[]) => ForeignSyntax | undefined;
}

/** In another program's file `${` is plain text, and a key may repeat. */
export interface ForeignSyntax {
  /** The note on a key that was already set on `line`. */
  repeatedKey(line: number | undefined): string;
}

/** A value that holds something from the environment. */
export interface Substitution {
  key: KeyPath;
  template: string;
  text: string;
}

export interface PlainValue {
  value: unknown;
  substitutions: Substitution[];
  /** These leave the value usable, so they can be reported together with the schema's. */
  problems: Problem[];
}

export function toValue(document: YamlDocument, lossy: boolean, options: ValueOptions = {}): PlainValue {
  const { env = process.env, holdsData } = options;
  const { root } = document;
  const foreign = isMap(root)
    ? options.foreignSyntax?.(root.items.map((pair) => keyText(pair.key) ?? ""))
    : undefined;
  const substitutions: Substitution[] = [];
  const problems: Problem[] = [];
  const key: (string | number)[] = [];
  let values = 0;
  let characters = 0;

  function problemAt(node: unknown, message: string, at: KeyPath = [...key]): Problem {
    return { file: document.file, ...document.positionOf(node), key: at, message };
  }

  function convert(written: unknown, depth: number): unknown {
    const node = document.resolve(written);
    if (depth > MAX_DEPTH)
      throw new ConfigError([problemAt(written, `${TOO_DEEP}, or an alias holds itself`, [])]);
    if (++values > MAX_VALUES || characters > MAX_EXPANDED_CHARACTERS) {
      const limit = `${MAX_VALUES.toLocaleString("en")} values or ${MAX_EXPANDED_CHARACTERS / 2 ** 20} MiB of text`;
      throw new ConfigError([
        problemAt(written, `with its aliases expanded, the file holds over ${limit}`, []),
      ]);
    }
    if (isMap(node)) return convertMap(node, depth);
    if (isSeq(node)) return node.items.map((item, index) => convertAt(index, item, depth));
    return isScalar(node) ? convertScalar(node) : null;
  }

  function convertAt(step: string | number, node: unknown, depth: number): unknown {
    key.push(step);
    const value = convert(node, depth + 1);
    key.pop();
    return value;
  }

  function convertMap(map: YAMLMap, depth: number): Record<string, unknown> {
    const entries = new Map<string, unknown>();
    const ownKeys = new Map<string, unknown>();
    for (const pair of map.items) {
      if (isScalar(pair.key) && pair.key.tag === IGNORE_TAG) continue;
      const name = keyText(document.resolve(pair.key));
      if (name === undefined) {
        problems.push(problemAt(pair.key ?? map, 'text that starts with "[" or "{" needs quotes'));
      } else if (isMergeKey(pair.key)) {
        merge(pair.value, entries, depth);
      } else {
        if (ownKeys.has(name)) {
          const { line } = document.positionOf(ownKeys.get(name));
          const message = foreign?.repeatedKey(line) ?? `duplicate key; it is already set on line ${line}`;
          problems.push({
            ...problemAt(pair.key, message, [...key, name]),
            ...(foreign && { isNote: true }),
          });
        }
        checkText(pair.key, name);
        ownKeys.set(name, pair.key);
        entries.set(name, convertAt(name, pair.value, depth));
      }
    }
    return Object.fromEntries(entries);
  }

  function merge(written: unknown, entries: Map<string, unknown>, depth: number): void {
    const merged = document.resolve(written);
    for (const item of isSeq(merged) ? merged.items : [written]) {
      const base = convert(item, depth + 1);
      if (!isSection(base))
        problems.push(problemAt(item, '"<<" takes an alias of keys and values, as in "<<: *defaults"'));
      else for (const [name, value] of Object.entries(base)) if (!entries.has(name)) entries.set(name, value);
    }
  }

  function convertScalar(node: Scalar): unknown {
    const { value, source = String(value) } = node;
    if (value === null) return null;
    // A tag on a value most likely was the start of its text, which would be lost.
    if (node.tag === IGNORE_TAG) problems.push(problemAt(node, `${IGNORE_TAG} goes before a key`));
    if (typeof value === "string") return convertText(node, value);
    if (String(value) === source) return value;
    if (!holdsData?.(key)) return source;
    if (
      typeof value === "number" &&
      !(Math.abs(value) <= Number.MAX_SAFE_INTEGER || /^[\d.+-]+e/i.test(source))
    ) {
      problems.push(problemAt(node, `${source} cannot be held exactly as a number; put it in quotes`));
    }
    return value;
  }

  function convertText(node: Scalar, template: string): string {
    checkText(node, template);
    if (node.type === "PLAIN" && /^[“”„‘’].*[“”‘’]$/.test(template)) {
      problems.push(
        problemAt(node, "these are typographic quotes, which YAML reads as text; use straight ones"),
      );
    }
    if (foreign || !template.includes("${")) return template;
    const { text, fromEnvironment, complaints } = expandVariables(template, env);
    characters += text.length;
    for (const complaint of new Set(complaints)) problems.push(problemAt(node, complaint));
    if (fromEnvironment) substitutions.push({ key: [...key], template, text });
    return text;
  }

  function checkText(node: unknown, text: string): void {
    characters += text.length;
    if (lossy && text.includes("\uFFFD")) {
      problems.push(
        problemAt(node, "this text is not UTF-8, and its code page cannot be told; save the file as UTF-8"),
      );
    }
  }

  return { value: convert(root, 0), substitutions, problems };
}
