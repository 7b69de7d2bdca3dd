import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { describe, expect, it, onTestFinished } from "vitest";
import { parse } from "yaml";
import { expectToHold, fixture, recorded } from "./facts.ts";
import { outputOf, ROOT } from "./program.ts";

const FOLDER = "test/compat/fixtures/config";

async function meaningOf(file: string) {
  return JSON.parse(await outputOf(["check", file, "--no-files", "--json"]));
}

const resolved = (name: string) => JSON.parse(fixture(`resolved/${name}.json`));

/** Each key as a path, and each fixed word as `PATH = WORD`. Lists add no step; `*` is a name of the user's. */
function schemaFacts(schema) {
  function walk(node, path: string[]): string[] {
    if (typeof node !== "object") return [];
    if (node.$ref) return walk(schema.definitions[node.$ref.split("/").at(-1)], path);
    const alternatives = [node.anyOf, node.oneOf, node.allOf, node.items].flat();
    return [
      ...(node.enum ?? []).map((word) => `${path.join(".")} = ${word}`),
      ...alternatives.flatMap((each) => walk(each, path)),
      ...walk(node.additionalProperties, [...path, "*"]),
      ...Object.entries(node.properties ?? {}).flatMap(([key, inner]) => [
        [...path, key].join("."),
        ...walk(inner, [...path, key]),
      ]),
    ];
  }
  return walk(schema, []);
}

function uses(value, [key, ...rest]: string[]): boolean {
  if (key === undefined) return value !== undefined;
  if (Array.isArray(value)) return value.some((item) => uses(item, [key, ...rest]));
  if (typeof value !== "object" || value === null) return false;
  return (key === "*" ? Object.values(value) : [value[key]]).some((inner) => uses(inner, rest));
}

describe("config files written for the release", () => {
  it("use every key of its schema", () => {
    const files = ["every-key", "defaults"].map((name) =>
      parse(fixture(`config/${name}.yaml`), { merge: true }),
    );
    const keys = recorded("config-keys").filter((fact) => !fact.includes(" = "));
    expect(keys.filter((key) => !uses(files, key.split(".")))).toEqual([]);
  });

  it("find their keys and words in the schema that editors read", () => {
    const schema = JSON.parse(readFileSync(join(ROOT, "gateway/config/weir.schema.json"), "utf8"));
    expectToHold("config-keys", schemaFacts(schema));
  });

  it.each([
    ["every-key.yaml", "every-key"],
    ["defaults.yaml", "defaults"],
    ["envoy.yaml", "envoy"],
    ["converted.yaml", "envoy"],
  ])("keep their meaning: %s", async (file, name) => {
    expect(await meaningOf(join(FOLDER, file))).toMatchObject(resolved(name));
  });

  it("convert to a file that means what the release's did", async () => {
    const text = await outputOf(["convert", join(FOLDER, "envoy.yaml")]);
    // The meaning of that very text is tested above.
    if (text === fixture("config/converted.yaml")) return;
    const folder = mkdtempSync(join(tmpdir(), "weir-"));
    onTestFinished(() => rmSync(folder, { recursive: true }));
    const file = join(folder, "weir.yaml");
    writeFileSync(file, text);
    expect(await meaningOf(file)).toMatchObject(resolved("envoy"));
  });
});
