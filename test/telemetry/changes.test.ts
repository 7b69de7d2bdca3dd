import { setImmediate } from "node:timers/promises";
import fc from "fast-check";
import { expect, it } from "vitest";
import { diffConfigs, MAX_CHANGES, UNUSED } from "../../gateway/config/diff.ts";
import { validate } from "../../gateway/config/load.ts";
import { parseConfig } from "../../gateway/config/parse.ts";
import { parseSource } from "../../gateway/config/source/index.ts";
import { explainChange } from "../../gateway/telemetry/narrate.ts";
import { send } from "../support/client.ts";
import { proxyTo } from "../support/gateway.ts";

const version = (input) => ({ config: parseConfig(input), substitutions: [] });
const diff = (before, after) => diffConfigs(version(before), version(after));
const file = ({ route = {}, upstream = {}, ...rest } = {}) => ({
  upstreams: { orders: { hosts: "10.0.0.1:80", ...upstream }, spare: { hosts: "10.0.0.9:80" } },
  routes: [
    { name: "api", match: { prefix: "/api" }, upstream: "orders", ...route },
    { name: "page", respond: { body: "hi" }, mirror: [] },
  ],
  ...rest,
});

it.each([
  [
    { route: { timeout: "50ms" } },
    { key: "routes.api.timeout", before: "15s", after: "50ms", routes: ["api"] },
  ],
  [
    { route: { max_replay_body: 2048 } },
    { key: "routes.api.max_replay_body", before: "1MiB", after: "2KiB", routes: ["api"] },
  ],
  [{ route: { retry: true } }, { key: "routes.api.retry", after: true, routes: ["api"] }],
  [
    { route: { rate_limit: { requests: 5, per: "1m" } } },
    { key: "routes.api.rate_limit", before: [], after: [{ requests: 5, per: "1m" }], routes: ["api"] },
  ],
  [
    { route: { match: { prefix: "/v2" } } },
    { key: "routes.api.match.prefix", before: "/api", after: "/v2", routes: [] },
  ],
  [
    { upstream: { hosts: ["10.0.0.1:80", "https://a.example"] } },
    {
      key: "upstreams.orders.hosts",
      before: "10.0.0.1:80",
      after: ["10.0.0.1:80", "https://a.example:443"],
      routes: ["api"],
    },
  ],
  [
    { upstream: { outlier: false } },
    { key: "upstreams.orders.outlier", before: true, after: false, routes: ["api"] },
  ],
  [{ log_level: "warn" }, { key: "log_level", before: "info", after: "warn", routes: [] }],
])("lists %j as it is written, with the routes that it reaches", async (edit, change) => {
  expect(await diff(file(), file(edit))).toEqual([change]);
});

it("does not let an upstream that no route uses pass for one that all use", async () => {
  const { upstreams, routes } = file();
  expect(await diff(file(), { routes, upstreams: { orders: upstreams.orders } })).toEqual([
    { key: "upstreams.spare", before: { hosts: "10.0.0.9:80" }, routes: [UNUSED] },
  ]);
});

it("lists a route that is added, removed or moved, and not those whose made-up names shift", async () => {
  const [a, b, c] = ["/a", "/b", "/c"].map((prefix) => ({ match: { prefix }, respond: { status: 204 } }));
  expect(await diff({ routes: [b, c] }, { routes: [a, b, c] })).toEqual([
    { key: "routes.respond", after: a, routes: ["respond"] },
  ]);
  expect(await diff({ routes: [a, b, c] }, { routes: [b, c] })).toEqual([
    { key: "routes.respond", before: a, routes: [] },
  ]);
  expect(await diff(file(), { ...file(), routes: file().routes.toReversed() })).toEqual([
    { key: "routes", before: ["api", "page"], after: ["page", "api"], routes: [] },
  ]);
});

it("finds a change exactly when the parsed configs differ", async () => {
  const route = fc.record({
    timeout: fc.constantFrom("1s", "1000ms", "2s"),
    retry: fc.boolean(),
    upstream: fc.constantFrom("orders", "spare"),
  });
  await fc.assert(
    fc.asyncProperty(route, route, async (one, other) => {
      const [before, after] = [one, other].map((each) => version(file({ route: each })));
      const differing = Object.keys(one).filter(
        (key) => JSON.stringify(before.config.routes[0][key]) !== JSON.stringify(after.config.routes[0][key]),
      );
      const keys = (await diffConfigs(before, after)).map(({ key }) => key);
      expect(keys.sort()).toEqual(differing.map((key) => `routes.api.${key}`).sort());
    }),
    { seed: 15, numRuns: 50 },
  );
});

it("says that a secret changed, and shows neither value", async () => {
  const secrets = (word) =>
    file({
      route: {
        request_headers: { set: { "x-team": word } },
        match: { headers: { "x-door": word } },
        rewrite: { path: `/a?token=${word}` },
      },
      upstream: {
        credentials: { oauth2: { token_url: "https://a.example/t", client_id: "me", client_secret: word } },
      },
      notify: `https://hooks.example/${word}`,
    });
  for (const before of [file(), secrets("hunter1")]) {
    const changes = await diff(before, secrets("hunter2"));
    expect(changes.length).toBeGreaterThanOrEqual(5);
    expect(JSON.stringify(changes)).not.toContain("hunter");
  }
});

it("shows text from the environment as its variable, also where it was parsed", async () => {
  const read = (hosts, body) => {
    const text = `upstreams: { app: { hosts: ${hosts} } }\nroutes: [{ name: a, respond: { body: ${body} } }]`;
    const env = { HOST: "inner.example:81", WORD: "hunter2" };
    const { config, origin } = validate(parseSource(Buffer.from(text), "weir.yaml", { env }), []);
    return { config, substitutions: origin.substitutions };
  };
  const [host, word] = ["HOST", "WORD"].map((name) => `\${${name}}`);
  expect(await diffConfigs(read("a:80", "hi"), read(`["${host}", "b:80"]`, `"${word}"`))).toMatchObject([
    { before: "a:80", after: [host, "b:80"] },
    { before: "hi", after: word },
  ]);
});

it("shows only what differs in a long list, and cuts a long text", async () => {
  const hosts = Array.from({ length: 100 }, (_, index) => `10.0.0.${index}:80`);
  const edit = { upstream: { hosts: hosts.slice(1) }, route: { rewrite: { path: "/x".repeat(500) } } };
  expect(await diff(file({ upstream: { hosts } }), file(edit))).toMatchObject([
    { before: ["10.0.0.0:80", "(99 unchanged)"], after: ["(99 unchanged)"] },
    { after: expect.stringMatching(/^.{300}…$/) },
  ]);
});

it("bounds the changes to 20,000 routes, and serves requests meanwhile", async () => {
  const { config } = version(file());
  const many = (timeout) => ({
    config: {
      ...config,
      routes: Array.from({ length: 20_000 }, (_, index) => ({
        ...config.routes[0],
        name: `r${index}`,
        timeout,
      })),
    },
    substitutions: [],
  });
  const work = diffConfigs(many(1), many(2));
  expect(await Promise.race([work, setImmediate("served")])).toBe("served");
  const changes = await work;
  expect(changes).toHaveLength(MAX_CHANGES + 1);
  expect(changes.at(-1)).toEqual({ key: "routes", routes: [] });
});

it("gives a reload's values to the log and the trusted, and only its keys to anyone else", async () => {
  const weir = await proxyTo("127.0.0.1:1");
  const { config } = weir.running;
  await weir.running.apply({ ...config, routes: [{ ...config.routes[0], timeout: 1234 }] });
  const events = async (headers) => (await send(weir.adminUrl, "/api/events", { headers })).text;
  expect(await events({})).toContain("routes.main.timeout from 15s to 1234ms");
  await expect.poll(() => weir.logs.at(-1).changes).toMatchObject([{ after: "1234ms" }]);
  for (const open of [await events({ via: "proxy" }), await weir.scrape()]) {
    expect(open).toContain("routes.main.timeout");
    expect(open).not.toContain("1234ms");
  }
});

it("marks the start, a reload, and hosts that come or go, and keeps only the latest reload", async () => {
  let addresses = ["127.0.0.1"];
  const weir = await proxyTo("app.test:1", {}, { resolve: async () => addresses });
  const marks = async () => (await weir.scrape()).match(/(?<=^weir_change_timestamp_seconds).*/gm);
  const start = weir.clock.wall() / 1000;
  addresses = ["127.0.0.2"];
  await weir.clock.advance(5000);
  await expect
    .poll(() => weir.eventsOf("hosts_changed"))
    .toMatchObject([{ added: ["127.0.0.2:1"], removed: ["127.0.0.1:1"] }]);
  await weir.running.apply({ ...weir.running.config, log_level: "warn" });
  expect(await marks()).toEqual([
    `{kind="start",subject="weir"} ${start}`,
    `{kind="hosts_added",subject="app"} ${start + 5}`,
    `{kind="hosts_removed",subject="app"} ${start + 5}`,
    `{kind="reload",subject="log_level"} ${start + 5}`,
  ]);
  const { upstreams, routes } = parseConfig({ routes: [{ name: "main", respond: {} }] });
  await weir.running.apply({ ...weir.running.config, upstreams, routes });
  expect(await marks()).toEqual([
    `{kind="start",subject="weir"} ${start}`,
    `{kind="reload",subject="upstreams, routes, routes.main.respond"} ${start + 5}`,
  ]);
});

it("does not say that a hidden value went from one mask to the same", async () => {
  const notifying = (path) => file({ notify: { webhook: `http://hook.test/${path}` } });
  const changes = await diff(notifying("old"), notifying("new"));
  expect(changes.map(explainChange)).toEqual(["notify.webhook changed in a value that is not shown"]);
});
