/**
 * The JSON Schema for editors. zod's own generator cannot see short forms such as `retry: true`,
 * and would have an editor mark valid files as wrong.
 */
import { emptyMeansDefault, IGNORED_KEY, standsForEmptySection } from "../draft.ts";
import type { Field, Fields, Shape } from "../shape.ts";

type JsonSchema = Record<string, unknown>;

const SCALAR = { anyOf: [{ type: "string" }, { type: "number" }, { type: "boolean" }] };
const VARIABLE = { type: "string", pattern: "\\$\\{" };

export function toJsonSchema(root: Shape): JsonSchema {
  const definitions: Record<string, JsonSchema> = { scalar: SCALAR };
  const names = new Map<Fields, string>();
  const scalar = { $ref: "#/definitions/scalar" };

  function section(fields: Fields, path: string[]): JsonSchema {
    const required = [...fields].filter(([, field]) => field.required).map(([key]) => key);
    return {
      type: "object",
      properties: Object.fromEntries(
        [...fields].map(([key, field]) => [key, property(field, [...path, key])]),
      ),
      ...(required.length > 0 && { required }),
      additionalProperties: false,
    };
  }

  function property(field: Field, path: string[]): JsonSchema {
    const mayBeEmpty = emptyMeansDefault(field) || standsForEmptySection(field.shape);
    return {
      description: field.description,
      ...(field.preset !== undefined && { default: field.preset }),
      anyOf: [...forms(field.shape, path), ...(mayBeEmpty ? [{ type: "null" }] : [])],
    };
  }

  function forms(shape: Shape, path: string[]): JsonSchema[] {
    const all = longForms(shape, path);
    if (shape.textForm !== undefined) {
      all.push({ type: "string", pattern: shape.textForm }, VARIABLE);
      if (new RegExp(shape.textForm).test("200")) all.push({ type: "integer" });
    }
    if (shape.shorthandKey !== undefined) return [...all, scalar];
    if (!shape.takesFalse || shape.kind === "scalar") return all;
    const words = shape.takesTrue ? ["true", "false", "yes", "no", "on", "off"] : ["false", "no", "off"];
    return [...all, shape.takesTrue ? { type: "boolean" } : { const: false }, anyCase(words), VARIABLE];
  }

  function longForms(shape: Shape, path: string[]): JsonSchema[] {
    switch (shape.kind) {
      case "section": {
        const name = names.get(shape.fields) ?? path.join(".");
        names.set(shape.fields, name);
        definitions[name] ??= section(shape.fields, path);
        return [{ $ref: `#/definitions/${name}` }];
      }
      case "map": {
        const additionalProperties = { anyOf: forms(shape.values, path) };
        return [
          {
            type: "object",
            additionalProperties,
            ...(shape.names && { propertyNames: { enum: shape.names } }),
          },
        ];
      }
      case "list": {
        const item = forms(shape.item, path);
        return [{ type: "array", items: { anyOf: item } }, ...(shape.takesLoneItem ? item : [])];
      }
      case "choice":
        return [{ enum: shape.words }, anyCase(shape.words), VARIABLE];
      case "union":
        return shape.options.flatMap((option, index) => forms(option, [...path, String(index)]));
      case "scalar":
        return [scalar];
      case "any":
        return [{}];
    }
  }

  return {
    $schema: "http://json-schema.org/draft-07/schema#",
    title: "weir config",
    ...(root.kind === "section" && section(root.fields, [])),
    patternProperties: { [IGNORED_KEY.source]: {} },
    definitions,
  };
}

/** JSON Schema's patterns have no flag for letter case. */
function anyCase(words: readonly string[]): JsonSchema {
  const spellings = words.map((word) =>
    word.replace(/\D/g, (character) => {
      if (character === "-" || character === "_") return "[-_]";
      return `[${character.toLowerCase()}${character.toUpperCase()}]`;
    }),
  );
  return { type: "string", pattern: `^(${spellings.join("|")})$` };
}
