import { expect, it } from "vitest";
import { backend } from "../support/backend.ts";
import { seeded } from "../support/clock.ts";
import { gateway, proxyTo } from "../support/gateway.ts";

const named = (matches: Record<string, object>) =>
  gateway({
    routes: Object.entries(matches).map(([name, match]) => ({ name, match, respond: { body: name } })),
  });

it("takes the first route whose every condition holds", async () => {
  const weir = await named({
    exact: { host: "api.test" },
    wildcard: { host: "*.shop.test" },
    canary: { prefix: "/orders", headers: { "x-canary": "1" } },
    write: { prefix: "/orders", method: ["post", "PUT"] },
    search: { path: "/orders", query: { q: { prefix: "a b" } } },
    item: { regex: "/orders/\\d+" },
    orders: { prefix: "/orders" },
    local: { path: "/local", client: "127.0.0.2/32" },
  });
  const table: [string, object, string][] = [
    ["/", { headers: { host: "API.test.:8080" } }, "exact"],
    ["/", { headers: { host: "a.b.shop.test" } }, "wildcard"],
    ["/", { headers: { host: "shop.test" } }, "no_route"],
    ["/orders/1", { headers: { "X-Canary": "1" } }, "canary"],
    ["/orders/1", { method: "POST" }, "write"],
    ["/orders?q=a+b%21", {}, "search"],
    ["/orders/12?x", {}, "item"],
    ["/orders/12/lines", {}, "orders"],
    ["/%6frders", {}, "orders"],
    ["/ordersx", {}, "no_route"],
    ["/local", { localAddress: "127.0.0.2" }, "local"],
    ["/local", {}, "no_route"],
  ];
  for (const [path, options, expected] of table) {
    const { cause, text } = await weir.send(path, options);
    expect(cause ?? text, path).toBe(expected);
  }
});

it.each([
  "/public/../admin",
  "/public/%2e%2e/admin",
  "/public/.%2E/admin",
  "/public/..%2fadmin",
  "/public/..\\admin",
  "/public/..;/admin",
  "//admin",
  "/./admin",
  "/admin;x",
  "/admin%2Fusers",
  "/x/../admin",
  "/..\\admin/%5c../%2e%2E",
])("does not let %s slip past the admin route", async (path) => {
  const weir = await named({ admin: { prefix: "/admin" }, public: { prefix: "/public" }, rest: {} });
  expect(await weir.send(path)).toMatchObject({ status: 400, cause: "ambiguous_path" });
});

it.each(["/public/a%2Fb", "/public//a", "/public/a/../b", "/public/a..b", "/public/a?next=/../admin"])(
  "serves the harmless %s",
  async (path) => {
    expect(
      (await (await named({ admin: { prefix: "/admin" }, public: { prefix: "/public" } })).send(path)).text,
    ).toBe("public");
  },
);

it.each([
  [{ prefix: "/api" }, { prefix: "/" }, "/api/a%20b?x=1", "/a%20b?x=1"],
  [{ prefix: "/api" }, { prefix: "/" }, "/api", "/"],
  [{ prefix: "/api/" }, { prefix: "/v2" }, "/api/a", "/v2/a"],
  [{ prefix: "/api" }, { prefix: "/v2/" }, "/%61pi/a", "/v2/a"],
  [{}, { path: "/only" }, "/a?x", "/only?x"],
  [{}, { regex: "^/users/(\\d+)$", to: "/u/$1/profile" }, "/users/7?x", "/u/7/profile?x"],
])("rewrites under %j by %j", async (match, rewrite, path, expected) => {
  const app = await backend();
  await (await proxyTo(app, { route: { match, rewrite } })).send(path);
  expect(app.seen[0]?.url).toBe(expected);
});

it("does not let a rewritten path climb out of its new prefix", async () => {
  const weir = await proxyTo(await backend(), {
    route: { match: { starts_with: "/img" }, rewrite: { prefix: "/static/" } },
  });
  expect((await weir.send("/img../secret")).cause).toBe("ambiguous_path");
});

it("tidies paths where a listener asks for it", async () => {
  const app = await backend();
  await (
    await proxyTo(app, {
      listeners: { address: "127.0.0.1:0", paths: { normalize: true, merge_slashes: true } },
    })
  ).send("/a//b/%2e%2e/c?x=//");
  expect(app.seen[0]?.url).toBe("/a/c?x=//");
});

it("edits headers both ways", async () => {
  const app = await backend((reply) => reply.setHeader("Server", "old").setHeader("x-a", "1").end());
  const weir = await proxyTo(app, {
    route: {
      rewrite: { host: "inner.test" },
      request_headers: {
        remove: "Cookie",
        set: { "x-a": "set" },
        add: { "x-b": "added" },
        default: { "x-c": "no", "x-d": "yes" },
        replace: { "x-e": "no" },
      },
      response_headers: { remove: "server", add: { "x-a": "%REQ(x-c)%" }, format: true },
    },
  });
  const { headers } = await weir.send("/", {
    headers: { cookie: "a", "X-A": "1", "x-b": "1", "x-c": "mine" },
  });
  expect(app.seen[0]?.headers).toMatchObject({
    host: "inner.test",
    "x-a": "set",
    "x-b": "1, added",
    "x-c": "mine",
    "x-d": "yes",
  });
  expect([app.seen[0]?.headers.cookie, app.seen[0]?.headers["x-e"], headers.server, headers["x-a"]]).toEqual([
    undefined,
    undefined,
    undefined,
    "1, mine",
  ]);
});

it("splits by weight", async () => {
  const [stable, canary, off] = [await backend(), await backend(), await backend()];
  const weir = await gateway(
    {
      upstreams: {
        stable: { hosts: stable.address },
        canary: { hosts: canary.address },
        off: { hosts: off.address },
      },
      routes: {
        split: [
          { upstream: "off", weight: 0 },
          { upstream: "stable", weight: 9 },
          { upstream: "canary", weight: 1 },
        ],
      },
    },
    { random: seeded(1) },
  );
  for (let sent = 0; sent < 300; sent++) await weir.send();
  expect(off.seen).toEqual([]);
  expect(canary.seen.length).toBeGreaterThan(18);
  expect(canary.seen.length).toBeLessThan(42);
});

it.each([
  ["https://new.test/", "/old/a?x", 302, "https://new.test/"],
  [{ scheme: "https", status: 308 }, "/old/a?x", 308, "https://shop.test/old/a?x"],
  [{ prefix: "/", strip_query: true }, "/old//evil.test?x", 302, "http://shop.test:81//evil.test"],
])("redirects by %j", async (redirect, path, status, location) => {
  const weir = await gateway({ routes: { match: { prefix: "/old" }, redirect } });
  expect(await weir.send(path, { headers: { host: "shop.test:81" } })).toMatchObject({
    status,
    headers: { location },
  });
});

it("answers directly", async () => {
  const weir = await gateway({
    routes: { respond: { status: 201, json: { a: "é" }, headers: { "x-a": "b" } } },
  });
  expect(await weir.send()).toMatchObject({
    status: 201,
    text: '{"a":"é"}',
    headers: { "x-a": "b", "content-type": "application/json" },
  });
  expect(await weir.send("/", { method: "HEAD" })).toMatchObject({
    text: "",
    headers: { "content-length": "10" },
  });
});
