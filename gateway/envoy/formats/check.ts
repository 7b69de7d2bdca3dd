/** Finds the formats in a config that will not compile. */
import type { ConfigCheck } from "../../config/parse.ts";
import type { KeyPath, Problem } from "../../config/problems.ts";
import { flag } from "../../config/schema/values.ts";
import { configShape, type Shape } from "../../config/shape.ts";
import { isSection } from "../../config/tree.ts";
import { compileFormat } from "./format.ts";

const EDITS = ["set", "add", "default", "replace"];

export const checkFormats: ConfigCheck = (draft) => {
  const problems: Problem[] = [];

  function checkTexts(value: unknown, key: KeyPath): void {
    if (typeof value === "object" && value !== null) {
      for (const [step, inner] of Object.entries(value))
        checkTexts(inner, [...key, Array.isArray(value) ? Number(step) : step]);
    } else if (typeof value === "string") {
      try {
        compileFormat(value);
      } catch (error) {
        problems.push({ key, message: (error as Error).message });
      }
    }
  }

  /** It follows the schema, so free-form data that has a key named `format` is left alone. */
  function visit(value: unknown, shape: Shape, key: KeyPath): void {
    if (shape.kind === "list" && Array.isArray(value))
      for (const [index, item] of value.entries()) visit(item, shape.item, [...key, index]);
    if (shape.kind !== "section" || !isSection(value)) return;
    if (shape.fields.has("format"))
      for (const name of formatKeys(value, shape)) checkTexts(value[name], [...key, name]);
    for (const [name, inner] of Object.entries(value)) {
      const field = typeof inner === "object" ? shape.fields.get(name) : undefined;
      if (field !== undefined) visit(inner, field.shape, [...key, name]);
    }
  }

  visit(draft, configShape, []);
  return problems;
};

/** In header edits `format` is a switch; in an access log it is the format. */
function formatKeys(section: Record<string, unknown>, { fields }: Shape & { kind: "section" }): string[] {
  if (!fields.has("set")) return ["format", "json"];
  return flag.safeParse(section.format).data ? EDITS : [];
}
