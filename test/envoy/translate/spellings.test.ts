/** Protobuf and YAML allow many spellings of one file. Each must give the same model. */
import { execFile } from "node:child_process";
import { readFileSync } from "node:fs";
import { promisify } from "node:util";
import { expect, it } from "vitest";
import { stringify } from "yaml";
import { loadConfig } from "../../../gateway/cli/load.ts";
import { load, printed, saveConfig } from "../../config/files.ts";
import { describeWith } from "../../support/needs.ts";
import { cluster, EVERYTHING, EXAMPLE, env, everything, modelOf, says, yamlOf } from "./files.ts";

const HOLDS_DATA = /^(static_layer|json_format)$/;
const IS_MAP = /^(typed_per_filter_config|typed_extension_protocol_options)$/;
const WRAPPED = /^(num_retries|consecutive_5xx|use_remote_address|max_connections|case_sensitive)$/;
const ENUM_NUMBERS: Record<string, number> = {
  STRICT_DNS: 1,
  RING_HASH: 2,
  V4_ONLY: 1,
  HTTP1: 1,
  SEE_OTHER: 2,
  MILLION: 2,
  HEAD: 2,
  TLSv1_3: 4,
  DNS: 2,
  ServiceUnavailable: 503,
};

type Change = (value: unknown, field: string) => unknown;

function respell(value: unknown, change: Change, rename = (field: string) => field, field = ""): unknown {
  if (HOLDS_DATA.test(field)) return value;
  if (Array.isArray(value))
    return change(
      value.map((item) => respell(item, change, rename)),
      field,
    );
  if (typeof value !== "object" || value === null) return change(value, field);
  const entries = Object.entries(value).map(([name, inner]) => [
    IS_MAP.test(field) ? name : rename(name),
    respell(inner, change, rename, name),
  ]);
  return Object.fromEntries(entries);
}

const changed = (change: Change) => stringify(respell(everything(), change), { lineWidth: 0 });
const camel = (field: string) => field.replace(/_(.)/g, (_, letter) => letter.toUpperCase());
const text = readFileSync(EVERYTHING, "utf8");

const SPELLINGS = Object.entries({
  "as written": text,
  "JSON in camel case": JSON.stringify(respell(everything(), (value) => value, camel)),
  "lone items for lists": changed((value) => (Array.isArray(value) && value.length === 1 ? value[0] : value)),
  "quoted numbers and booleans": changed((value) =>
    /number|boolean/.test(typeof value) ? `${value}` : value,
  ),
  "wrapped values": changed((value, field) => (WRAPPED.test(field) ? { value } : value)),
  "enums in lower case": changed((value, field) =>
    /^(type|lb_policy|codec_type|append_action|denominator)$/.test(field) ? `${value}`.toLowerCase() : value,
  ),
  "enums as numbers": changed((value) => ENUM_NUMBERS[`${value}`] ?? value),
  "durations as seconds and nanos": changed((value) => {
    const [, seconds, fraction = ""] = /^(\d+)(?:\.(\d+))?s$/.exec(`${value}`) ?? [];
    return seconds ? { seconds, nanos: Number(fraction.padEnd(9, "0")) } : value;
  }),
  "yes and no": text.replace(/: true\b/g, ": yes").replace(/: false\b/g, ": Off"),
  "hexadecimal and octal": text
    .replace("max_requests: 30", "max_requests: 0x1e")
    .replace("max_connections: 10", "max_connections: 012"),
  "null and empty fields": `${text}dynamic_resources: null\nstats_sinks: []\n`,
  "an anchor under !ignore": `!ignore anchors: &seconds 7s\n${text.replace("timeout: 7s", "timeout: *seconds")}`,
  "a repeated key": text.replace("connect_timeout: 0.5s", "connect_timeout: 9s\n      connect_timeout: 0.5s"),
  "a TypedStruct": text.replace(
    /"@type": (\S+Router)\n( +)suppress_envoy_headers: true/,
    '"@type": type.googleapis.com/udpa.type.v1.TypedStruct\n$2type_url: $1\n$2value: { suppress_envoy_headers: true }',
  ),
});

it.each(SPELLINGS.slice(1))("reads %s", async (_, spelling) => {
  expect(spelling).not.toBe(text);
  expect((await load(spelling, env)).config).toEqual((await load(text, env)).config);
});

describeWith(["envoy"], "Envoy itself accepts", ({ envoy }) => {
  it.each([...SPELLINGS, ["the example", readFileSync(EXAMPLE, "utf8")]])("%s", async (_, spelling) => {
    const words = ["--mode", "validate", "-l", "error", "-c", saveConfig(spelling)];
    const { stdout } = await promisify(execFile)(envoy, words, { env: { ...process.env, ...env } });
    expect(stdout).toMatch(/ OK$/m);
  });
});

it("says which of two equal keys counts", async () => {
  const { warnings } = await load(`admin: {}\n${yamlOf({})}`);
  expect(printed(warnings)).toEqual(["2:1: note: admin: as in Envoy, this replaces the same key on line 1"]);
});

it("knows extensions by their older names", async () => {
  const manager = { http_filters: [{ name: "envoy.router" }] };
  expect(await modelOf({ manager })).toEqual(await modelOf({}));
});

it("takes a variable's syntax as text", async () => {
  const body = `$\{HOME} $$\{HOME} $\{`;
  expect((await modelOf({ routes: [says(body)] })).routes[0]?.respond?.body).toBe(body);
});

it("merges --config-yaml over the file as protobuf does, and blames each for its own", async () => {
  const file = saveConfig(yamlOf({}));
  const overlay = (fields = {}) =>
    JSON.stringify({
      admin: { address: { socketAddress: { portValue: 9000 } } },
      staticResources: { clusters: [cluster("more", "127.0.0.1:81", fields)] },
    });
  const { config } = await loadConfig(file, { overlay: overlay() });
  expect(config.admin).toEqual({ host: "127.0.0.1", port: 9000 });
  expect(Object.keys(config.upstreams)).toEqual(["app", "more"]);
  await expect(loadConfig(file, { overlay: overlay({ surprise: 1 }) })).rejects.toThrow(
    /^--config-yaml: error: .*surprise/,
  );
});
