/**
 * A draft is the input with its short forms spelled out and its empty keys settled.
 * It exists even when the input is invalid, so references can be checked beside the schema.
 */
import type { KeyPath, Problem } from "./problems.ts";
import { flag } from "./schema/values.ts";
import { configShape, type Field, type Shape } from "./shape.ts";
import { isScalar, isSection } from "./tree.ts";

/** Top-level keys that weir ignores: homes for anchors, and the schema link of JSON editors. */
export const IGNORED_KEY = /^(x-|\$schema$)/;

export function makeDraft(input: unknown): { draft: unknown; problems: Problem[] } {
  const problems: Problem[] = [];

  function spellOut(value: unknown, shape: Shape, key: KeyPath): unknown {
    if (value === undefined) return value;
    if (value === null) return standsForEmptySection(shape) ? {} : value;
    if (shape.takesFalse && isScalar(value)) {
      const on = flag.safeParse(value);
      if (on.success) return on.data;
    }
    if (shape.shorthandKey !== undefined && isScalar(value)) {
      return spellOut({ [shape.shorthandKey]: value }, { ...shape, takesFalse: false }, key);
    }
    if (shape.kind === "list") {
      const items = shape.takesLoneItem && !Array.isArray(value) ? [value] : value;
      if (!Array.isArray(items)) return value;
      // A stray dash must not become a route that matches everything.
      return items.map((item, index) => (item === null ? item : spellOut(item, shape.item, [...key, index])));
    }
    if (!isSection(value) || (shape.kind !== "section" && shape.kind !== "map")) return value;

    if (shape.kind === "map") reportNamesThatCollide(Object.keys(value), shape, key);
    const entries = Object.entries(value).flatMap(([name, inner]): [string, unknown][] => {
      if (shape.kind === "map") return [[name, spellOut(inner, shape.values, [...key, name])]];
      const field = shape.fields.get(name);
      if (field === undefined) return key.length === 0 && IGNORED_KEY.test(name) ? [] : [[name, inner]];
      if (inner === null && emptyMeansDefault(field)) return [];
      return [[name, spellOut(inner, field.shape, [...key, name])]];
    });
    return Object.fromEntries(entries);
  }

  /** `X-Tenant` and `x-tenant` differ to YAML, but one would silently replace the other. */
  function reportNamesThatCollide(names: string[], shape: Shape & { kind: "map" }, key: KeyPath): void {
    const spellings = new Map<unknown, string>();
    for (const name of names) {
      const canonical = shape.keys.safeParse(name).data ?? name;
      const earlier = spellings.get(canonical);
      if (earlier !== undefined) problems.push({ key: [...key, name], message: `repeats "${earlier}"` });
      if (name === "__proto__") problems.push({ key: [...key, name], message: "this name is reserved" });
      spellings.set(canonical, name);
    }
  }

  return { draft: spellOut(input, configShape, []), problems };
}

export function standsForEmptySection(shape: Shape): boolean {
  return shape.kind === "section" || shape.kind === "map";
}

/** Without a default an empty key stays an error: an empty `prefix:` must not match everything. */
export function emptyMeansDefault({ preset, shape }: Field): boolean {
  return preset !== undefined && !shape.takesTrue;
}
