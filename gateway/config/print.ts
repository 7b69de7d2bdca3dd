/** A weir document as the file that a person would write: no defaults, and the short form of everything. */
import { isDeepStrictEqual } from "node:util";
import { Document, isCollection, isMap, isScalar as isScalarNode, isSeq, type Node, visit } from "yaml";
import { configShape, type Field, type Shape } from "./shape.ts";
import type { Substitution } from "./source/value.ts";
import { isScalar, isSection } from "./tree.ts";

const MAX_ONE_LINE = 90;

/** Text that came from the environment is printed as its variable. */
export function printConfig(input: unknown, substitutions: readonly Substitution[] = []): string {
  const variables = new Map(substitutions.map(({ text, template }) => [text, template]));
  const document = new Document(shorten(input, configShape), { aliasDuplicateObjects: false });
  visit(document, {
    Scalar(role, node) {
      if (role === "key" || typeof node.value !== "string") return;
      node.value = variables.get(node.value) ?? node.value.replaceAll("${", () => "$${");
    },
  });
  if (isMap(document.contents)) for (const { value } of document.contents.items) layOut(value, 0);
  return document
    .toString({ lineWidth: 0, flowCollectionPadding: true })
    .replace(/^(?=(upstreams|routes):)/gm, "\n");
}

function shorten(value: unknown, shape: Shape): unknown {
  if (shape.kind === "list") {
    const items = [value].flat().map((item) => shorten(item, shape.item));
    const standsAlone =
      shape.takesLoneItem && items.length === 1 && (isScalar(items[0]) || isTest(shape.item));
    return standsAlone ? items[0] : items;
  }
  if (!isSection(value) || (shape.kind !== "section" && shape.kind !== "map")) return value;
  const entries = Object.entries(value).flatMap(([key, inner]): [string, unknown][] => {
    if (inner === undefined) return [];
    if (shape.kind === "map") return [[key, shorten(inner, shape.values)]];
    const field = shape.fields.get(key);
    const short = field ? shorten(inner, field.shape) : inner;
    return field && isDefault(short, field) ? [] : [[key, short]];
  });
  const [only, second] = entries;
  if (only === undefined && shape.takesTrue) return true;
  // `panic: 50` says more than `panic: {}`.
  if (only === undefined && isScalar(value[shape.shorthandKey ?? ""])) return value[shape.shorthandKey ?? ""];
  if (only && !second && only[0] === shape.shorthandKey && isScalar(only[1])) return only[1];
  return Object.fromEntries(entries);
}

/** A header's test reads better without a list around it; a route or a limit does not. */
function isTest(shape: Shape): boolean {
  return shape.shorthandKey === "exact";
}

function isDefault(short: unknown, { preset, shape }: Field): boolean {
  if (preset === undefined) return false;
  const usual = shorten(preset, shape);
  return isScalar(short) && isScalar(usual) ? `${short}` === `${usual}` : isDeepStrictEqual(short, usual);
}

/** What is short goes on one line, except a route or an upstream as a whole. */
function layOut(node: unknown, depth: number): void {
  if (!isCollection(node)) return;
  const inner = node.items.map((item) => (isSeq(node) ? item : (item as { value: Node }).value));
  const text = JSON.stringify(node);
  const isEntry = depth < 2 && !inner.every(isScalarNode);
  if (!isEntry && depth !== 1 && text.length <= MAX_ONE_LINE && !text.includes("\\n")) node.flow = true;
  else for (const each of inner) layOut(each, depth + 1);
}
