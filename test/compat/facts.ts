/** A fact is one line, such as `GET /api/status .ready: boolean`. The release's must all still be seen. */
import { readFileSync } from "node:fs";
import { expect } from "vitest";

export function fixture(name: string) {
  return readFileSync(new URL(`fixtures/${name}`, import.meta.url), "utf8");
}

export function recorded(name: string) {
  return fixture(`${name}.txt`).trimEnd().split("\n");
}

export function expectToHold(name: string, seen: Iterable<string>) {
  const today = new Set(seen);
  const lost = recorded(name).filter((fact) => !today.has(fact));
  expect(lost, `facts of fixtures/${name}.txt that no longer hold`).toEqual([]);
}

/** The type at every path of a JSON value. The items of a list share one path. */
export function shapeOf(subject: string, value: unknown, path = ""): string[] {
  if (Array.isArray(value)) {
    const items = value.flatMap((item) => shapeOf(subject, item, `${path}[]`));
    return [`${subject} ${path || "."}: array`, ...items];
  }
  if (typeof value !== "object" || value === null)
    return [`${subject} ${path || "."}: ${value === null ? "null" : typeof value}`];
  return Object.entries(value).flatMap(([key, inner]) => shapeOf(subject, inner, `${path}.${key}`));
}

/** Labels whose values come from a closed list, which queries spell out. */
const WORD_LABELS = new Set([
  "cause",
  "decision",
  "kind",
  "outcome",
  "reason",
  "result",
  "side",
  "signal",
  "source",
]);

/** The types, labels and buckets in a Prometheus exposition. */
export function metricFacts(text: string) {
  return text.split("\n").flatMap((line) => {
    if (line.startsWith("# TYPE ")) return line.slice("# TYPE ".length).replace(" ", ": ");
    const [, name, labels = ""] = /^(\w+)(?:\{(.*?)\})? /.exec(line) ?? [];
    if (name === undefined) return [];
    const pairs = [...labels.matchAll(/(\w+)="((?:[^"\\]|\\.)*)"/g)].map(([, label = "", value]) =>
      label === "le" || WORD_LABELS.has(label) ? `${name} ${label}=${value}` : `${name} ${label}`,
    );
    return [`${name} has samples`, ...pairs];
  });
}
