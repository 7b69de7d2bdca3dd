/** Where the translation is more than a renaming, the running gateway or a plain model of Envoy is the judge. */
import { readFileSync } from "node:fs";
import { get } from "node:https";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import fc from "fast-check";
import { expect, it } from "vitest";
import { loadConfig } from "../../../gateway/cli/load.ts";
import { parseConfig } from "../../../gateway/config/parse.ts";
import { compileFormat } from "../../../gateway/envoy/formats/format.ts";
import { inPrecedence } from "../../../gateway/envoy/translate/routes/precedence.ts";
import { translate } from "../../../gateway/envoy/translate/translate.ts";
import { headerEditor } from "../../../gateway/routing/header-edits.ts";
import { saveConfig } from "../../config/files.ts";
import { backend } from "../../support/backend.ts";
import { authority, saveFiles } from "../../support/certificates.ts";
import { gateway } from "../../support/gateway.ts";
import { bootstrap, chain, cluster, EXAMPLE, modelOf, running, says, typed, yamlOf } from "./files.ts";

const ALWAYS = { default_value: { numerator: 100 } };

it("plays fail-fast and half-open from the example", async () => {
  const app = await backend((reply, _, nth) => reply.writeHead(nth < 4 ? 503 : 200).end(`reply ${nth}`));
  const example = readFileSync(EXAMPLE, "utf8")
    .replace(/10000|9901/g, "0")
    .replace("8080", `${app.port}`);
  const weir = await running(example);
  const next = async () => (await weir.send()).text;

  expect([await next(), await next(), await next()]).toEqual(["reply 1", "reply 2", "no healthy upstream"]);
  await weir.clock.advance(29_999);
  expect(await next()).toBe("no healthy upstream");
  await weir.clock.advance(1);
  expect([await next(), await next()]).toEqual(["reply 3", "no healthy upstream"]);
  await weir.clock.advance(60_000);
  expect([await next(), await next()]).toEqual(["reply 4", "reply 5"]);
});

it("orders any virtual hosts so that the first match is Envoy's most specific", () => {
  const word = fc.string({ unit: fc.constantFrom("a", "b"), minLength: 1, maxLength: 3 });
  const domain = fc.oneof(
    word,
    word.map((stem) => `*${stem}`),
    word.map((stem) => `${stem}*`),
    fc.constant("*"),
  );
  const matches = (pattern: string, host: string) => new RegExp(`^${pattern.replace("*", ".+")}$`).test(host);
  const rank = (pattern: string) =>
    pattern === "*" ? 0 : pattern.length + (pattern.endsWith("*") ? 10 : pattern.startsWith("*") ? 20 : 30);
  const claims = fc.uniqueArray(fc.tuple(domain, fc.nat(3)), { selector: ([name]) => name, maxLength: 12 });
  fc.assert(
    fc.property(claims, fc.tuple(word, word), word, (all, halves, short) => {
      const ordered = inPrecedence(
        [0, 1, 2, 3].map((owner) => ({
          owner,
          names: all.filter((each) => each[1] === owner).map(([name]) => name),
        })),
      );
      for (const host of [halves.join(""), short]) {
        const [best] = all.filter(([name]) => matches(name, host)).sort(([a], [b]) => rank(b) - rank(a));
        expect(ordered.find(({ names }) => names.some((name) => matches(name, host)))?.owner).toBe(best?.[1]);
      }
    }),
    { numRuns: 2000 },
  );
});

it("folds header edits of any levels into one that does the same", () => {
  const ACTIONS = [
    "APPEND_IF_EXISTS_OR_ADD",
    "ADD_IF_ABSENT",
    "OVERWRITE_IF_EXISTS_OR_ADD",
    "OVERWRITE_IF_EXISTS",
  ];
  const level = fc.record({ removes: fc.boolean(), action: fc.option(fc.constantFrom(...ACTIONS)) });
  fc.assert(
    fc.property(fc.tuple(level, level, level), fc.boolean(), (levels, sent) => {
      let expected = sent ? ["client"] : [];
      const [route, host, config] = levels.map(({ removes, action }, depth) => {
        const value = `level-${depth}`;
        if (removes) expected = [];
        const isPresent = expected.length > 0;
        if (action === ACTIONS[0] || (action === ACTIONS[1] && !isPresent)) expected.push(value);
        if (action === ACTIONS[2] || (action === ACTIONS[3] && isPresent)) expected = [value];
        return {
          request_headers_to_remove: removes ? ["X-A"] : [],
          request_headers_to_add: action ? [{ header: { key: "x-a", value }, append_action: action }] : [],
        };
      });
      const routes = [{ match: { prefix: "/" }, route: { cluster: "app" }, ...route }];
      const { document } = translate(bootstrap({ routes, host, config, clusters: [cluster("app")] }));
      const headers = sent ? ["x-a", "client"] : [];
      headerEditor(parseConfig(document).routes[0]?.request_headers ?? {}, { compileFormat })(
        headers,
        undefined as never,
      );
      expect(headers.filter((_, index) => index % 2 === 1)).toEqual(expected);
    }),
    { numRuns: 400 },
  );
});

it.each([
  [{ prefix: "/" }, { prefix_rewrite: "/v1/" }, "/v1/a/b?q"],
  [{ prefix: "/" }, { prefix_rewrite: "/v1" }, "/v1a/b?q"],
  [{ prefix: "" }, { prefix_rewrite: "/v1" }, "/v1/a/b?q"],
  [{ safe_regex: { regex: "/a.*" } }, { prefix_rewrite: "/whole" }, "/whole?q"],
  [
    { prefix: "/" },
    { regex_rewrite: { pattern: { regex: "/(a)/(b)" }, substitution: "/\\2/\\10/$1\\0" } },
    "/b/a0/$1/a/b?q",
  ],
])("rewrites %j by %j", async (match, rewrite, path) => {
  const app = await backend();
  const weir = await running(
    yamlOf({
      routes: [{ match, route: { cluster: "app", ...rewrite } }],
      clusters: [cluster("app", app.address)],
    }),
  );
  await weir.send("/a/b?q");
  expect(app.seen[0]?.url).toBe(path);
});

it("redirects to https, but not a request that a load balancer has decrypted", async () => {
  const weir = await running(yamlOf({ routes: [says("secret")], host: { require_tls: "ALL" } }));
  expect(await weir.send("/a?b", { headers: { host: "a.test" } })).toMatchObject({
    status: 301,
    headers: { location: "https://a.test/a?b" },
  });
  expect((await weir.send("/", { headers: { "x-forwarded-proto": "https" } })).text).toBe("secret");
});

it("gives a named descriptor its own bucket, and every other value one each", async () => {
  const bucket = (max_tokens: number) => ({ max_tokens, fill_interval: "60s" });
  const limit = typed("filters.http.local_ratelimit.v3.LocalRateLimit", {
    stat_prefix: "tenants",
    token_bucket: bucket(2),
    filter_enabled: ALWAYS,
    filter_enforced: ALWAYS,
    always_consume_default_token_bucket: false,
    rate_limits: { actions: { request_headers: { header_name: "x-tenant", descriptor_key: "tenant" } } },
    descriptors: [
      { entries: { key: "tenant" }, token_bucket: bucket(1) },
      { entries: { key: "tenant", value: "big" }, token_bucket: bucket(3) },
    ],
  });
  const weir = await running(
    yamlOf({ routes: [says("hi")], filters: [{ name: "limit", typed_config: limit }] }),
  );
  const admitted = async (headers: Record<string, string>) => {
    let count = 0;
    while (count < 9 && (await weir.send("/", { headers })).status === 200) count++;
    return count;
  };
  const counts = [];
  for (const tenant of ["big", "a", "b"]) counts.push(await admitted({ "x-tenant": tenant }));
  expect([...counts, await admitted({})]).toEqual([3, 1, 1, 2]);
});

it("keeps each filter chain's certificate and routes to its server names", async () => {
  const { ca, issue } = authority();
  const site = (name: string | undefined, routes: ReturnType<typeof says>[]) => {
    const { cert, key } = issue(name ?? "other.test");
    const tls_certificates = {
      certificate_chain: { inline_string: cert },
      private_key: { inline_string: key },
    };
    const typed_config = typed("transport_sockets.tls.v3.DownstreamTlsContext", {
      common_tls_context: { tls_certificates },
    });
    return {
      filter_chain_match: { server_names: name },
      transport_socket: { name: "tls", typed_config },
      ...chain({ routes }),
    };
  };
  const filter_chains = [
    site(undefined, [says("default")]),
    site("*.a.test", [says("wildcard")]),
    site("x.a.test", [says("exact", { path: "/" })]),
  ];
  const weir = await running(yamlOf({ routes: [], listener: { filter_chains } }));
  const ask = (servername: string, path = "/") =>
    new Promise((resolve, reject) => {
      get(weir.url, { path, servername, ca, agent: false }, async (reply) =>
        resolve((await text(reply)) || reply.statusCode),
      ).on("error", reject);
    });
  expect(
    await Promise.all([ask("x.a.test"), ask("x.a.test", "/else"), ask("y.a.test"), ask("other.test")]),
  ).toEqual(["exact", 404, "wildcard", "default"]);
});

it("shares a locality's weight among its hosts", async () => {
  const locality = (weight: number, ...ports: number[]) => ({
    load_balancing_weight: weight,
    lb_endpoints: ports.map((port_value) => ({
      endpoint: { address: { socket_address: { address: "::1", port_value } } },
    })),
  });
  const app = {
    name: "app",
    common_lb_config: { locality_weighted_lb_config: {} },
    load_assignment: { endpoints: [locality(1, 1, 2, 3), locality(2, 4)] },
  };
  expect((await modelOf({ clusters: [app] })).upstreams.app?.hosts.map(({ weight }) => weight)).toEqual([
    1, 1, 1, 6,
  ]);
});

it("refuses an endpoint of weight 0, and does not take it for a drained host", async () => {
  const endpoint = { address: { socket_address: { address: "::1", port_value: 1 } } };
  const lb_endpoints = [{ endpoint, load_balancing_weight: 0 }];
  const app = { name: "app", load_assignment: { endpoints: [{ lb_endpoints }] } };
  await expect(modelOf({ clusters: [app] })).rejects.toThrow("must be at least 1");
});

it("lets the last static layer override a default", async () => {
  const layers = [{ static_layer: { "my.share": 10 } }, { static_layer: { my: { share: 30 } } }];
  const routes = [says("hi", { prefix: "/", runtime_fraction: { runtime_key: "my.share", ...ALWAYS } })];
  expect((await modelOf({ routes, root: { layered_runtime: { layers } } })).routes[0]?.match.percent).toBe(
    30,
  );
});

it("reads a reply's body from its file, unless files are to be left alone", async () => {
  const folder = saveFiles({ "body.txt": "from a file" });
  const withBody = (name: string) =>
    saveConfig(
      yamlOf({
        routes: [
          {
            match: { prefix: "/" },
            direct_response: { status: 200, body: { filename: join(folder, name) } },
          },
        ],
      }),
    );
  expect((await loadConfig(withBody("body.txt"))).config.routes[0]?.respond?.body).toBe("from a file");
  await expect(loadConfig(withBody("gone.txt"))).rejects.toThrow(/filename: cannot be read/);
  await expect(loadConfig(withBody("gone.txt"), { files: false })).resolves.toBeDefined();
});

it("leaves a spent bucket with its route when a reload inserts one with the same stat_prefix", async () => {
  const limit = (fields = {}) =>
    typed("filters.http.local_ratelimit.v3.LocalRateLimit", { stat_prefix: "limit", ...fields });
  const own = {
    token_bucket: { max_tokens: 1, fill_interval: "3600s" },
    filter_enabled: ALWAYS,
    filter_enforced: ALWAYS,
  };
  const documentFor = (...prefixes: string[]) =>
    translate(
      bootstrap({
        filters: [{ name: "limit", typed_config: limit() }],
        routes: prefixes.map((prefix) => ({
          ...says("ok", { prefix }),
          typed_per_filter_config: { limit: limit(own) },
        })),
      }),
    ).document;
  const weir = await gateway(documentFor("/a"));
  expect((await weir.send("/a")).status).toBe(200);
  await weir.running.apply(parseConfig(documentFor("/b", "/a")));
  expect([(await weir.send("/a")).status, (await weir.send("/b")).status]).toEqual([429, 200]);
});
