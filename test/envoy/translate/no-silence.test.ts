/** No field is dropped in silence: each changes the model, or gets a note, or is refused. */
import { describe, expect, it } from "vitest";
import { formatKey, type KeyPath } from "../../../gateway/config/problems.ts";
import { valueAt } from "../../../gateway/config/tree.ts";
import { translate } from "../../../gateway/envoy/translate/translate.ts";
import { load, printed } from "../../config/files.ts";
import {
  address,
  chain,
  cluster,
  env,
  everything,
  type Parts,
  refusalsOf,
  says,
  typed,
  yamlOf,
} from "./files.ts";

const FREE_FORM = /static_layer|json_format/;
/** Names that nothing refers to, and types for which a well-known name stands in. */
const LABEL =
  /(filters\[0\]|transport_socket)\.typed_config\["@type"\]$|cluster_name$|(virtual_hosts|filters|access_log|predicate|monitors)\[\d+\]\.name$|(transport_socket|extension_config|compressor_library)\.name$/;

function* walk(value: unknown, key: KeyPath = []): Generator<[KeyPath, unknown]> {
  yield [key, value];
  if (typeof value !== "object" || value === null) return;
  for (const [step, inner] of Object.entries(value))
    yield* walk(inner, [...key, Array.isArray(value) ? Number(step) : step]);
}

function outcome(file: unknown) {
  const { document, problems, notes } = translate(file, { env });
  return JSON.stringify([problems, notes, document]);
}

const original = everything();
const { notes } = translate(original, { env });
const isNoted = (key: KeyPath) => notes.some((note) => note.key.every((step, depth) => key[depth] === step));

it("refuses an unknown field in every message, by its name", () => {
  const messages = [...walk(original)].filter(
    ([key, value]) => value?.constructor === Object && !isNoted(key) && !FREE_FORM.test(`${key}`),
  );
  expect(messages.length).toBeGreaterThan(150);
  const accepted = messages.filter(([key]) => {
    const file = structuredClone(original);
    Object.assign(valueAt(file, key) as object, { surprise: 1 });
    return !translate(file, { env }).problems.some(
      (problem) => `${problem.key}` === `${[...key, "surprise"]}`,
    );
  });
  expect(accepted.map(([key]) => formatKey(key))).toEqual([]);
});

it("gives another outcome when any one value is taken out", () => {
  const before = outcome(original);
  expect(before).toMatch(/^\[\[\],/);
  const values = [...walk(original)].filter(
    ([key, value]) => typeof value !== "object" && !LABEL.test(formatKey(key)) && !isNoted(key),
  );
  expect(values.length).toBeGreaterThan(200);
  const idle = values.filter(([key]) => {
    const file = structuredClone(original);
    const holder = valueAt(file, key.slice(0, -1)) as Record<string, unknown>;
    if (Array.isArray(holder)) holder.splice(Number(key.at(-1)), 1);
    else delete holder[key.at(-1) ?? ""];
    return outcome(file) === before;
  });
  expect(idle.map(([key]) => formatKey(key))).toEqual([]);
});

it("answers a value of the wrong kind, anywhere, with a problem and never with a crash", () => {
  const wrong = ["", "*", -1, 1e30, true, [[]], [null], {}, { a: {} }];
  const keys = [...walk(original)].slice(1).map(([key]) => key);
  for (const [index, key] of keys.entries()) {
    const file = structuredClone(original);
    Object.assign(valueAt(file, key.slice(0, -1)) as object, {
      [key.at(-1) ?? ""]: wrong[index % wrong.length],
    });
    expect(() => outcome(file), formatKey(key)).not.toThrow();
  }
});

it("lists tuning in a note at its line", async () => {
  const text = yamlOf({
    clusters: [cluster("app", "127.0.0.1:80", { per_connection_buffer_limit_bytes: 1 })],
  });
  const line = text.split("\n").findIndex((each) => each.includes("per_connection")) + 1;
  const { warnings } = await load(text);
  expect(printed(warnings)).toEqual([
    `${line}:7: note: static_resources.clusters[0].per_connection_buffer_limit_bytes: ignored: tuning of Envoy's own internals`,
  ]);
});

it("points at another route by its line", async () => {
  const text = yamlOf({ routes: [says("first"), says("second", { path: "/a" })] });
  const line = text.split("\n").findIndex((each) => each.includes("- match:")) + 1;
  expect((await load(text)).warnings).toMatchObject([
    { message: expect.stringContaining(`the route on line ${line} comes first`) },
  ]);
});

describe("whatever guards access is refused", () => {
  const lua = typed("filters.http.lua.v3.Lua");
  const tls = (context: object, validation: object) => ({
    listener: {
      filter_chains: [
        {
          ...chain(),
          transport_socket: {
            name: "tls",
            typed_config: typed("transport_sockets.tls.v3.DownstreamTlsContext", {
              ...context,
              common_tls_context: {
                tls_certificates: {
                  certificate_chain: { filename: "a.pem" },
                  private_key: { filename: "a.key" },
                },
                validation_context: { trusted_ca: { filename: "ca.pem" }, ...validation },
              },
            }),
          },
        },
      ],
    },
  });
  const required = { require_client_certificate: true };
  const wrapped = {
    "@type": "type.googleapis.com/xds.type.v3.TypedStruct",
    type_url: lua["@type"],
    value: {},
  };
  const perRoute = {
    "@type": "type.googleapis.com/envoy.config.route.v3.FilterConfig",
    is_optional: true,
    config: lua,
  };

  it.each([
    [
      "under a harmless name",
      { filters: [{ name: "envoy.filters.http.cors", typed_config: lua }] },
      /can guard access/,
    ],
    ["when optional", { filters: [{ name: "a", is_optional: true, typed_config: lua }] }, /can guard access/],
    ["when disabled", { filters: [{ name: "a", disabled: true, typed_config: lua }] }, /can guard access/],
    ["inside a TypedStruct", { filters: [{ name: "a", typed_config: wrapped }] }, /can guard access/],
    [
      "on one route",
      { routes: [{ ...says("hi"), typed_per_filter_config: { a: perRoute } }] },
      /can guard access/,
    ],
    [
      "on an upgrade",
      { manager: { upgrade_configs: [{ upgrade_type: "websocket", filters: [{ typed_config: lua }] }] } },
      /^filters: => /,
    ],
    [
      "by source address",
      {
        listener: {
          filter_chains: [{ ...chain(), filter_chain_match: { source_type: "SAME_IP_OR_LOOPBACK" } }],
        },
      },
      /^source_type/,
    ],
    [
      "by a client's names",
      tls(required, { match_typed_subject_alt_names: [{ san_type: "DNS" }] }),
      /^match_typed.*cannot make this check/,
    ],
    ["by a revocation list", tls(required, { crl: { filename: "a.crl" } }), /^crl.*cannot make this check/],
    [
      "by a pin",
      tls(required, { verify_certificate_hash: ["ab"] }),
      /^verify_certificate_hash.*cannot make this check/,
    ],
    ["by an optional certificate", tls({}, {}), /^trusted_ca.*only with require_client_certificate/],
    [
      "on the admin port",
      { root: { admin: { address: address("127.0.0.1:0"), allow_paths: [{ exact: "/ready" }] } } },
      /^allow_paths.*guards access/,
    ],
  ])("%s", async (_, parts, refusal) => {
    expect(await refusalsOf(parts)).toEqual([expect.stringMatching(refusal)]);
  });
});

describe("a mistake is placed at its line", () => {
  const to = (route: object, match: object = { prefix: "/" }) => ({
    routes: [{ match, route: { cluster: "app", ...route } }],
    clusters: [cluster("app")],
  });
  const add = (key: string, value: string) => ({ request_headers_to_add: [{ header: { key, value } }] });

  it.each(
    [
      [
        to({ timeout: "250ms" }),
        'timeout: 250ms => expected seconds, such as 5s or 0.25s (Envoy knows no other unit), got "250ms"',
      ],
      [
        to({ timout: "1s" }),
        'timout: 1s => weir does not support this field, or Envoy has no such field; did you mean "timeout"?',
      ],
      [to({ cluster: "apps" }), 'cluster: apps => no cluster is named "apps"; did you mean "app"?'],
      [to({ prefix_rewrite: "/a", prefixRewrite: "/b" }), "prefixRewrite: /b => repeats prefix_rewrite"],
      [to({}, { prefix: "/", path: "/a" }), "path: /a => give only one of prefix and path"],
      [to({}, { safe_regex: { regex: "(" } }), "regex: ( => not an RE2 expression"],
      [
        to({ retry_policy: { retry_on: "5xx", num_retries: 101 } }),
        "num_retries: 101 => expected a whole number from 0 to 100",
      ],
      [{ host: add("x-a", "%NO_SUCH%") }, 'value: "%NO_SUCH%" => the command %NO_SUCH% is not supported'],
      [{ host: add("x a", "1") }, 'key: x a => "x a" is not a valid header name'],
      [
        { host: add("x-a", "%REQ(x-b)%"), config: { request_headers_to_remove: "x-b" } },
        'value: "%REQ(x-b)%" => reads x-b, which another level edits',
      ],
      [
        { clusters: [cluster("app", "name.test:80")] },
        'address: name.test => "name.test" is not an IP address',
      ],
      [
        { manager: { http_filters: [] } },
        "http_filters: [] => needs envoy.filters.http.router as its last filter",
      ],
      [
        { root: { layered_runtime: { layers: { static_layer: { "upstream.use_retry": 0 } } } } },
        "upstream.use_retry: 0 => weir does not support the runtime key",
      ],
      [
        { listener: { filter_chains: [chain(), chain()] } },
        "- filters: => another filter chain takes the same connections",
      ],
    ].map(([parts, refusal]) => [refusal, parts] as [string, Parts]),
  )("%s", async (refusal, parts) => {
    expect(await refusalsOf(parts)).toEqual([expect.stringContaining(refusal)]);
  });
});
