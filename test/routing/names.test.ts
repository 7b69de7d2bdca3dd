import { createHash } from "node:crypto";
import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { parseConfig } from "../../gateway/config/parse.ts";
import { MAX_CALLERS, MAX_SEGMENTS, Names } from "../../gateway/routing/names/names.ts";
import { isValue } from "../../gateway/routing/names/values.ts";
import { backend } from "../support/backend.ts";
import { seeded } from "../support/clock.ts";
import { proxyTo } from "../support/gateway.ts";

const routesOf = (settings: object, count = 1) =>
  parseConfig({
    routes: Array.from({ length: count }, (_, nth) => ({
      name: `r${nth}`,
      respond: { status: 200 },
      ...settings,
    })),
  }).routes;

function naming(settings = {}, routes = 1) {
  const names = new Names(7);
  names.configure(routesOf(settings, routes));
  /** A whole request, from its arrival to its end. */
  function send(target: string, facts = {}) {
    const exchange = {
      route: "r0",
      method: "GET",
      target,
      headers: [],
      attempts: [],
      status: 200,
      startedAt: 0,
      ...facts,
    };
    names.name(exchange);
    names.learn(exchange);
    return exchange;
  }
  const repeat = (times: number, target: string, facts = {}) =>
    Array.from({ length: times }, () => send(target, facts)).at(-1);
  return { names, send, repeat };
}

/** A different word for each number, which does not look like a value. */
const word = (nth: number) =>
  `w${nth.toString(16).replace(/./g, (digit) => "ghijklmnopqrstuv"[Number.parseInt(digit, 16)])}`;
const agent = (text: string) => ({ headers: ["User-Agent", text] });
const sees = (text: string) => isValue(text, 0, text.length);

describe("a value", () => {
  it.each([
    ...[
      "7",
      "2026-01-31",
      "10.0.0.1",
      "fe80::a",
      "ann@example.com",
      "ann%40example.com",
      "9fceb02",
      "ord_12345",
    ],
    ...[
      "01ARZ3NDEKTSV4RRFFQ69G5FAV",
      "cus_NffrFeUfNV2Hib3x",
      "a;sid=x",
      '"><b',
      "é",
      "x".repeat(65),
      "3f2b8c1e-9a4d-4e7b-b0c6-5d1f2a3e4b5c",
    ],
  ])("is known at sight: %#", (text) => expect(sees(text)).toBe(true));

  it.each([
    "",
    "v1",
    "oauth2",
    "sha256",
    "feed",
    "facade",
    "getUserByIdAndOrg",
    "shop.v1beta1.OrderService",
    "reset-password-request",
    "app.js",
  ])("is not the word %j", (text) => expect(sees(text)).toBe(false));
});

describe("an endpoint", () => {
  it("is named once it recurs, without its values and query", () => {
    const { send } = naming();
    expect(send("/orders/1/export?token=a/b").endpoint).toBe("(other)");
    expect(send("/orders/22/export").endpoint).toBe("/orders/{id}/export");
    expect(send("/orders/22/secret").endpoint).toBe("(other)");
  });

  it("has one key before and after it is named, and another for each method and path", () => {
    const { send } = naming();
    const keys = [send("/a/1"), send("/a/2"), send("/a/3")].map(({ endpointKey }) => endpointKey);
    expect(new Set(keys).size).toBe(1);
    const others = [send("/a/1", { method: "PUT" }), send("/b/1"), send("/a/1/"), send("/a")];
    expect(new Set([keys[0], ...others.map(({ endpointKey }) => endpointKey)]).size).toBe(5);
  });

  it.each([
    { status: 404 },
    { status: 429, cause: "rate_limited" },
    { cause: "connect_failure", attempts: [{}] },
  ])("is not learned from %o", (facts) =>
    expect(naming().repeat(50, "/wp-admin", facts).endpoint).toBe("(other)"),
  );

  it.each([1, 5])("takes a position for a value once it shows many words, each %i times", (times) => {
    const { send, repeat } = naming();
    repeat(100, "/users/me/profile");
    for (let nth = 0; nth < 60; nth++) repeat(times, `/users/${word(nth)}/profile`);
    expect(send(`/users/${word(0)}/profile`).endpoint).toBe("/users/{id}/profile");
    expect(send("/users/me/profile").endpoint).toBe("/users/me/profile");
  });

  it.each([1, 3])("outlasts a scan that gets 200s and asks %i times for each path", (times) => {
    const { send, repeat } = naming();
    const real = ["/health", "/api/orders", "/api/carts"];
    for (const path of real) repeat(20, path);
    for (let nth = 0; nth < 2000; nth++) repeat(times, `${nth % 2 ? "/api" : ""}/${word(nth)}`);
    expect(real.map((path) => send(path).endpoint)).toEqual(real);
  });

  it("still earns its name after a scan of the first segment", () => {
    const { send, repeat } = naming();
    for (let nth = 0; nth < 2000; nth++) send(`/${word(nth)}`);
    expect(repeat(20, "/orders/1").endpoint).toBe("/orders/{id}");
  });

  it("is named by the config first, and at once", () => {
    const { send } = naming({ endpoints: ["/users/me", "/users/{name}"] });
    const paths = ["/users/me?a", "/users/mel", "/users/", "/users/ann/posts", "/users"];
    expect(paths.map((path) => send(path, { status: 404 }).endpoint)).toEqual([
      ...["/users/me", "/users/{name}"],
      ...Array(3).fill("(other)"),
    ]);
  });

  it("is named by the template that its route matches", () => {
    const { send } = naming({ match: { template: "/orders/{order}" } });
    expect(send("/orders/latest").endpoint).toBe("/orders/{order}");
  });

  it("is kept through a reload, unless the route's naming changes", () => {
    const { names, send, repeat } = naming();
    repeat(2, "/a");
    names.configure(routesOf({ timeout: "1s" }));
    expect(send("/a", { status: 404 }).endpoint).toBe("/a");
    names.configure(routesOf({ endpoints: false, caller: false }));
    expect(Object.keys(send("/a"))).not.toEqual(
      expect.arrayContaining([expect.stringMatching(/endpoint|caller/)]),
    );
  });

  it("holds nothing that needs escaping, whatever the path", () => {
    const { repeat } = naming();
    const safe = fc.property(fc.string({ unit: "binary-ascii" }), (text) => {
      expect(repeat(2, `/${text}`).endpoint).toMatch(/^(\(other\)|(\/(\{id\}|[\w.:~$-]*))+)$/);
    });
    fc.assert(safe, { seed: 7 });
  });
});

describe("a caller", () => {
  it("is the product in User-Agent once that recurs, or the authenticated name", () => {
    const { send, repeat } = naming();
    expect(send("/", agent("billing/1.2 (linux)")).caller).toBe("(other)");
    expect(send("/", agent("billing/1.3")).caller).toBe("billing");
    expect(send("/").caller).toBe("(none)");
    expect(repeat(9, "/", { ...agent("scanner"), status: 404 }).caller).toBe("(other)");
    expect(repeat(9, "/", agent("3f2b8c1e9a4d")).caller).toBe("(other)");
    expect(repeat(2, "/", { ...agent("billing/1"), principal: "mobile app" }).caller).toBe("mobile app");
  });

  const fingerprint = (text: string) => createHash("sha256").update(text).digest("hex").slice(0, 8);
  it.each([
    ["header:x-team", fingerprint("search")],
    [{ by: "header:X-Team", secret: false }, "search"],
    ["ip", fingerprint("10.1.2.3")],
    [{ by: "ip", secret: false }, "10.1.2.3"],
  ])("under %j is %s", (caller, name) => {
    const facts = { client: "10.1.2.3", headers: ["X-TEAM", "search"] };
    expect(naming({ caller }).repeat(2, "/", facts).caller).toBe(name);
  });

  it.each(["ann@example.com", "Анна"])(
    "shows the proven name %s as a fingerprint if it is secret",
    (principal) => {
      const { repeat } = naming({ caller: { secret: true } });
      expect(repeat(2, "/", { principal }).caller).toBe(fingerprint(principal));
    },
  );

  it("keeps a place for a heavy user among a crowd that has signed in", () => {
    const { repeat } = naming({ auth: { api_key: { keys: {} } } });
    const labels = new Set();
    for (let nth = 0; nth < 50_000; nth++) labels.add(repeat(2, "/", { principal: `user${nth}` }).caller);
    expect(labels.size).toBeLessThanOrEqual(MAX_CALLERS.route);
    expect(repeat(16, "/", { principal: "heavy" }).caller).toBe("heavy");
  });

  it("gives up its place after hours of silence", () => {
    const { repeat } = naming();
    for (let nth = 0; nth < MAX_CALLERS.route; nth++) repeat(20, "/", agent(word(nth)));
    expect(repeat(20, "/", agent("late")).caller).toBe("(other)");
    expect(repeat(20, "/", { ...agent("late"), startedAt: 7 * 3_600_000 }).caller).toBe("late");
  });
});

it.each([
  [1, "route"],
  [30, "gateway"],
] as const)("bounds the names of %i routes, however often strangers repeat themselves", (routes, bound) => {
  const { repeat } = naming({}, routes);
  const random = seeded(3);
  const pick = (count: number) => Math.floor(random() * count);
  const [endpoints, callers] = [new Set(), new Set()];
  for (let nth = 0; nth < 8000; nth++) {
    const route = `r${pick(routes)}`;
    const { endpoint, caller } = repeat(17, `/${word(pick(30))}/${word(pick(30))}`, {
      route,
      ...agent(word(nth)),
    });
    if (endpoint !== "(other)") endpoints.add(route + endpoint);
    if (caller !== "(other)") callers.add(route + caller);
  }
  expect(endpoints.size).toBeLessThanOrEqual(MAX_SEGMENTS[bound]);
  expect(endpoints.size).toBeGreaterThan(MAX_SEGMENTS[bound] / 2);
  expect(callers.size).toBe(MAX_CALLERS[bound]);
});

it.each([
  [{ endpoints: ["/a/{id}.json"] }, "whole segment"],
  [{ caller: "cookie:a" }, "expected ip or header:NAME"],
])("refuses %j", (settings, message) => expect(() => routesOf(settings)).toThrow(message));

it("puts both names in the exchange", async () => {
  const weir = await proxyTo(await backend());
  for (const nth of [1, 2]) {
    await weir.send(`/orders/${nth}`, { headers: { "user-agent": "shop/2" } });
    await weir.ended(nth);
  }
  expect(await weir.ended(2)).toMatchObject({ endpoint: "/orders/{id}", caller: "shop" });
});
