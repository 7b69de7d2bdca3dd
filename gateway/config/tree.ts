/** Looking into a value of which nothing is known yet. */
import type { KeyPath } from "./problems.ts";

export interface Found {
  key: KeyPath;
  value: unknown;
}

export function isSection(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

export function isScalar(value: unknown): value is string | number | boolean {
  return typeof value === "string" || typeof value === "number" || typeof value === "boolean";
}

function child(value: unknown, step: string | number): unknown {
  if (typeof step === "number") return Array.isArray(value) ? value[step] : undefined;
  return isSection(value) && Object.hasOwn(value, step) ? value[step] : undefined;
}

export function valueAt(root: unknown, key: KeyPath): unknown {
  return key.reduce(child, root);
}

/** Every value at a dotted pattern, in which `*` is each item of a list and `NAME` each of a map: `routes.*.upstream`. */
export function findAll(root: unknown, pattern: string, rootKey: KeyPath = []): Found[] {
  let found: Found[] = [{ key: rootKey, value: root }];
  for (const step of pattern.split(".")) {
    found = found.flatMap(({ key, value }): Found[] => {
      if (step !== "*" && step !== "NAME") {
        const inner = child(value, step);
        return inner === undefined ? [] : [{ key: [...key, step], value: inner }];
      }
      if (step === "NAME")
        return Object.entries(isSection(value) ? value : {}).map(([name, inner]) => ({
          key: [...key, name],
          value: inner,
        }));
      return Array.isArray(value) ? value.map((item, index) => ({ key: [...key, index], value: item })) : [];
    });
  }
  return found;
}

/** Drops the steps that a short form left out: `hosts[0].address` is `hosts` in `hosts: a:80`. */
export function keyAsWritten(input: unknown, key: KeyPath): KeyPath {
  const written: (string | number)[] = [];
  let value = input;
  for (const step of key) {
    if (isScalar(value)) break;
    if (typeof step === "number" && !Array.isArray(value)) continue;
    written.push(step);
    value = child(value, step);
  }
  return written;
}
