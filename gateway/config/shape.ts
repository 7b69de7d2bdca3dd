/**
 * The schema as a plain tree. Suggestions, the JSON Schema and the key reference all read it,
 * so a key added to the schema reaches them unaided, and only this file knows zod's insides.
 */
import type { z } from "zod";
import type { KeyPath } from "./problems.ts";
import { configSchema } from "./schema/index.ts";
import { isSection } from "./tree.ts";

export interface Field {
  shape: Shape;
  required: boolean;
  description: string;
  envoyOnly: boolean;
  /** The default, as a user would write it. */
  preset?: unknown;
}

export type Fields = ReadonlyMap<string, Field>;

interface ShortForms {
  /** A lone item stands for a list of one. */
  takesLoneItem?: boolean;
  /** A scalar stands for a section with this one key. */
  shorthandKey?: string;
  /** A scalar that fits this pattern stands for the section. */
  textForm?: string;
  takesTrue?: boolean;
  takesFalse?: boolean;
}

export type Shape = ShortForms &
  (
    | { kind: "section"; fields: Fields }
    | { kind: "map"; keys: z.ZodType; names?: string[]; values: Shape }
    | { kind: "list"; item: Shape }
    | { kind: "choice"; words: string[] }
    | { kind: "scalar"; label: string }
    | { kind: "union"; options: Shape[] }
    | { kind: "any" }
  );

type Definition = z.core.$ZodTypes["_zod"]["def"];

function definitionOf(schema: z.core.$ZodType): Definition {
  return schema._zod.def as Definition;
}

/** A section used under several keys has one `Fields`, so generators can describe it once. */
const fieldsByShape = new WeakMap<object, Fields>();

function shapeOf(schema: z.core.$ZodType): Shape {
  const definition = definitionOf(schema);
  if ("innerType" in definition) return shapeOf(definition.innerType);
  switch (definition.type) {
    case "pipe": {
      const first = definitionOf(definition.in);
      if (first.type !== "transform") return shapeOf(definition.in);
      const textForm = (schema as z.ZodType).meta()?.textForm;
      return {
        ...shapeOf(definition.out),
        ...shortForms(first.transform as (value: unknown) => unknown),
        ...(typeof textForm === "string" && { textForm }),
      };
    }
    case "object": {
      const fields =
        fieldsByShape.get(definition.shape) ??
        new Map(Object.entries(definition.shape).map(([key, inner]) => [key, fieldOf(inner)]));
      fieldsByShape.set(definition.shape, fields);
      return { kind: "section", fields };
    }
    case "record": {
      const keys = shapeOf(definition.keyType);
      const names = keys.kind === "choice" ? keys.words : undefined;
      const values = shapeOf(definition.valueType);
      return { kind: "map", keys: definition.keyType as unknown as z.ZodType, names, values };
    }
    case "array":
      return { kind: "list", item: shapeOf(definition.element) };
    case "enum":
      return { kind: "choice", words: Object.values(definition.entries).map(String) };
    case "literal":
      return { kind: "choice", words: definition.values.map(String) };
    case "union": {
      // No file can hold a function.
      const options = definition.options
        .filter((option) => definitionOf(option).type !== "custom")
        .map(shapeOf);
      if (options.some(({ kind }) => kind !== "scalar")) return { kind: "union", options };
      const complaint = definition.error?.({ code: "invalid_union", errors: [], input: undefined } as never);
      return {
        kind: "scalar",
        label: typeof complaint === "string" ? complaint.replace(/^expected /, "") : "text",
      };
    }
    case "string":
      return { kind: "scalar", label: "text" };
    case "number":
      return { kind: "scalar", label: "a number" };
    case "boolean":
      return { kind: "scalar", label: "true or false" };
    default:
      return { kind: "any" };
  }
}

/** A preprocessing step is opaque, so its short forms are found by trying them. */
function shortForms(expand: (value: unknown) => unknown): ShortForms {
  const probe = "probe";
  const expanded = expand(probe);
  const shorthandKey = isSection(expanded) && Object.keys(expanded).find((key) => expanded[key] === probe);
  const takesFalse = expand(false) === null;
  return {
    ...(Array.isArray(expanded) && { takesLoneItem: true }),
    ...(shorthandKey && { shorthandKey }),
    ...(takesFalse && { takesFalse, takesTrue: isSection(expand(true)) }),
  };
}

function fieldOf(schema: z.core.$ZodType): Field {
  const field: Field = { shape: shapeOf(schema), required: true, description: "", envoyOnly: false };
  for (let layer = schema; ; ) {
    const definition = definitionOf(layer);
    field.description ||= (layer as z.ZodType).description ?? "";
    field.envoyOnly ||= (layer as z.ZodType).meta()?.envoyOnly === true;
    if ("defaultValue" in definition) field.preset = definition.defaultValue;
    if ("defaultValue" in definition || definition.type === "optional") field.required = false;
    if (!("innerType" in definition)) return field;
    layer = definition.innerType;
  }
}

export const configShape: Shape = shapeOf(configSchema);

/** The shape of a key in the config, whether or not the key spells out the index of a lone item. */
export function shapeAt(key: KeyPath): Shape | undefined {
  return key.reduce<Shape | undefined>(stepInto, configShape);
}

function stepInto(shape: Shape | undefined, step: string | number): Shape | undefined {
  switch (shape?.kind) {
    case "section":
      return shape.fields.get(String(step))?.shape;
    case "map":
      return shape.values;
    case "list":
      return typeof step === "number" ? shape.item : stepInto(shape.item, step);
    case "union":
      return shape.options.map((option) => stepInto(option, step)).find(Boolean);
    case "any":
      return shape;
    default:
      return undefined;
  }
}

export function keysOf(shape: Shape | undefined): string[] {
  if (shape?.kind === "section") return [...shape.fields.keys()];
  if (shape?.kind === "union") return shape.options.flatMap(keysOf);
  return (shape?.kind === "map" && shape.names) || [];
}
