import { isDeepStrictEqual } from "node:util";
import type { Field, Shape } from "./shape.ts";
import { isScalar, isSection } from "./tree.ts";

/** Leaves out defaults, and uses the short forms. */
export function shorten(value: unknown, shape: Shape): unknown {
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
