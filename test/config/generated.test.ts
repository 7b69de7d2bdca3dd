import { readFileSync } from "node:fs";
import { Ajv } from "ajv";
import { expect, it } from "vitest";
import { parse } from "yaml";
import { toJsonSchema } from "../../gateway/config/generate/json-schema.ts";
import { withReference } from "../../gateway/config/generate/reference.ts";
import { configShape } from "../../gateway/config/shape.ts";
import { errorsOf, UPSTREAMS } from "./files.ts";

const read = (path: string): string =>
  readFileSync(new URL(`../../${path}`, import.meta.url), "utf8").replaceAll("\r\n", "\n");
const schema = JSON.parse(read("gateway/config/weir.schema.json"));
const manual = read("docs/reference/config.md");
const validate = new Ajv().compile(schema);
const examples = [...manual.matchAll(/```yaml\n([^`]*)```/g)].map(([, yaml = ""]) => yaml);

it("keeps the JSON Schema and the key reference in step with the schema", () => {
  expect(schema, "run npm run generate:config").toEqual(toJsonSchema(configShape));
  expect(manual, "run npm run generate:config").toBe(withReference(manual, configShape));
});

it("describes every key", () => {
  expect(manual.split("\n").filter((line) => /^\| `.*\| {2}\|$/.test(line))).toEqual([]);
});

it.each([
  ...examples,
  `${UPSTREAMS}admin: false\nroutes: { upstream: orders, retry: , mirror: orders, rate_limit: { requests: "5" } }`,
  "upstreams: { a: { hosts: [{ address: a:1, weight: 2 }], balance: Least-Request, outlier: off } }\nroutes: { upstream: a }",
  "listeners: [80, { name: b, address: 81 }]\nroutes: [{ match: { headers: { a: 1 } }, redirect: /b }]",
])("accepts, as weir does, the valid sample %#", async (yaml) => {
  validate(parse(yaml, { merge: true }));
  expect(validate.errors).toBeNull();
  expect(await errorsOf(yaml)).toEqual([]);
});

it.each([
  UPSTREAMS,
  `${UPSTREAMS}routes: [{ upstream: orders, retyr: true }]`,
  `${UPSTREAMS}routes: [{ upstream: orders, timeout: [1s] }]`,
  "upstreams: { a: { hosts: a:1, balance: fastest } }\nroutes: { upstream: a }",
])("rejects, as weir does, the invalid sample %#", async (yaml) => {
  expect(validate(parse(yaml))).toBe(false);
  expect(await errorsOf(yaml)).toHaveLength(1);
});
