/** A part of a parsed config, back in the words that a person would write, and with its secrets hidden. */
import { conceal, withNamesOnly } from "./conceal.ts";
import type { KeyPath } from "./problems.ts";
import { formatAddress, type Origin } from "./schema/addresses.ts";
import type { Shape } from "./shape.ts";
import { shorten } from "./shorten.ts";
import { concealingReplacer } from "./source/secrets.ts";
import type { Substitution } from "./source/value.ts";
import { isSection } from "./tree.ts";

export const ANY: Shape = { kind: "any" };

const UNITS: Readonly<Record<string, Readonly<Record<string, number>>>> = {
  "a duration": { d: 8.64e7, h: 3.6e6, m: 6e4, s: 1e3, ms: 1 },
  "a size": { GiB: 2 ** 30, MiB: 2 ** 20, KiB: 2 ** 10, MB: 1e6, kB: 1e3, B: 1 },
};

/** A lone item may stand for a list, so a first position makes no difference. */
function placeOf(path: KeyPath): string {
  return JSON.stringify(path[0] === "listen" ? ["listeners"] : path.filter((step) => step !== 0));
}

export class Writer {
  readonly #variables: ReadonlyMap<string, string>;
  readonly #replace: (key: string, value: unknown) => unknown;

  constructor(substitutions: readonly Substitution[]) {
    const named = withNamesOnly(substitutions);
    this.#variables = new Map(named.map(({ key, template }) => [placeOf(key), template]));
    this.#replace = concealingReplacer(named);
  }

  /** The variables that the file has at this place, if it has any. */
  variableAt(path: KeyPath): string | undefined {
    return this.#variables.get(placeOf(path));
  }

  write(value: unknown, shape: Shape, path: KeyPath): unknown {
    return value === undefined ? undefined : shorten(this.#inFull(value, shape, path), shape);
  }

  #inFull(value: unknown, shape: Shape, path: KeyPath): unknown {
    if (Array.isArray(value)) {
      const item = shape.kind === "list" ? shape.item : ANY;
      return value.map((each, index) => this.#inFull(each, item, [...path, index]));
    }
    const variable = this.variableAt(path);
    if (variable !== undefined) return variable;
    if (value === null && shape.takesFalse) return false;
    const plain = shape.kind === "scalar" ? spell(value, shape.label) : value;
    if (isSection(plain)) {
      const given = Object.entries(plain).filter(([, inner]) => inner !== undefined);
      return Object.fromEntries(
        given.map(([key, inner]) => [key, this.#inFull(inner, shapeIn(shape, key), [...path, key])]),
      );
    }
    if (typeof value === "number" && typeof plain === "string") return plain;
    const keys = path.filter((step) => typeof step === "string");
    const shown = conceal(this.#replace("", plain), keys);
    return typeof shown === "string" && shown.includes("-----BEGIN") ? "(a certificate)" : shown;
  }
}

export function shapeIn(shape: Shape, key: string): Shape {
  if (shape.kind === "map") return shape.values;
  return (shape.kind === "section" && shape.fields.get(key)?.shape) || ANY;
}

/** Undoes the parsing of a scalar, where that changed its look. */
function spell(value: unknown, label: string): unknown {
  const units = UNITS[label];
  if (units !== undefined && typeof value === "number" && value > 0) {
    const largestFirst = Object.entries(units);
    const [unit, size] = largestFirst.find(([, size]) => value % size === 0) ??
      largestFirst.at(-1) ?? ["", 1];
    return `${value / size}${unit}`;
  }
  if (!isSection(value)) return value;
  if ("prefix" in value) return `${value.address}/${value.prefix}`;
  if (!("port" in value)) return value;
  const origin = value as unknown as Origin;
  return `${origin.tls ? "https://" : ""}${formatAddress(origin)}`;
}
