import fc from "fast-check";
import { expect, it } from "vitest";
import { subjectOf } from "../../gateway/routing/subject.ts";
import { backend } from "../support/backend.ts";
import { send } from "../support/client.ts";
import { gateway, proxyTo } from "../support/gateway.ts";
import { describeWith } from "../support/needs.ts";
import { caddy, fastify, hono, nginx, nodeUrl, wsgiref } from "./readers.ts";

/** Each match, with a plain request for it. */
const GUARDED = [
  [{ prefix: "/admin" }, "/admin", {}],
  [{ query: { role: "admin" } }, "/?role=admin", {}],
  [{ headers: { "x-role": "admin" } }, "/", { "x-role": "admin" }],
  [{ host: "admin.test" }, "/", { host: "admin.test" }],
] as const;

const spendable = (when: object) => ({ requests: 1, per: "1d", when });

const upTo = (maxLength: number, words: unknown[]) =>
  fc.array(fc.constantFrom(...words), { minLength: 1, maxLength, size: "max" });

// biome-ignore format: a table
const SEGMENTS = [
  "admin", "admin", "admin", "%61dmin", "ADMIN", "x", "x", "", "", ".", "..", "%2e%2E", "..%2fadmin", "%2Fadmin",
  "\\admin", "..\\admin", "..;a", "admin;a", "x%2f..", "%5c..", "%2561dmin",
];
// biome-ignore format: a table
const PAIRS = [
  "role=admin", "role=user", "role=%61dmin", "r%6Fle=admin", "r%6Fle=user", "ROLE=admin", "role", "role=",
  "role[]=admin", "a=1;role=admin", "role=admin;a", "role=%zz", "a=1", "a=role=admin", "",
];
const LINES = ["x-role", "X-Role", "x_role", "x-roles"].flatMap((name) =>
  ["admin", "user"].map((value) => [name, value]),
);
const HOSTS = [
  "admin.test",
  "ADMIN.test",
  "admin.test.",
  "admin.test:",
  "admin.test:080",
  "xadmin.test",
  "a.test",
];

const plain = { target: "/", host: "a.test", lines: [] };
/** One odd part at a time, since a guard that catches one part would hide a miss in another. */
const oddRequest = fc.oneof(
  { weight: 5, arbitrary: upTo(3, SEGMENTS).map((parts) => ({ ...plain, target: `/${parts.join("/")}` })) },
  { weight: 2, arbitrary: upTo(3, PAIRS).map((pairs) => ({ ...plain, target: `/?${pairs.join("&")}` })) },
  { weight: 2, arbitrary: upTo(2, LINES).map((lines) => ({ ...plain, lines: lines.flat() })) },
  fc.constantFrom(...HOSTS).map((host) => ({ ...plain, host })),
);

async function readsAsGuarded(url: string, { target, host, lines }) {
  const { status, text } = await send(url, target, { headers: ["host", host, ...lines] });
  if (status !== 200) return undefined;
  const [path = "", role, header, name = ""] = text.split("\n");
  return (
    /^\/admin(\/|$)/.test(path) || [role, header].includes("admin") || /^admin\.test\.?(:|$)/i.test(name)
  );
}

function holdsAgainst(name: string, start: () => Promise<string>) {
  it(`lets nothing past a route or a limit that ${name} reads as guarded`, { timeout: 120_000 }, async () => {
    const address = await start();
    const routed = await gateway({
      upstreams: { app: { hosts: address, outlier: false } },
      routes: [...GUARDED.map(([match]) => ({ match, respond: { status: 403 } })), { upstream: "app" }],
    });
    const limited = await proxyTo(address, {
      upstream: { outlier: false },
      route: { rate_limit: GUARDED.map(([when]) => spendable(when)) },
    });
    const limitedByRoute = await gateway({
      upstreams: { app: { hosts: address, outlier: false } },
      routes: [
        ...GUARDED.map(([match]) => ({ match, rate_limit: spendable({}), upstream: "app" })),
        { upstream: "app" },
      ],
    });
    for (const weir of [limited, limitedByRoute])
      for (const [, path, headers] of GUARDED) await weir.send(path, { headers });

    const seen = { guarded: 0, passed: 0 };
    const property = fc.asyncProperty(oddRequest, async (request) => {
      if (await readsAsGuarded(`http://${address}`, request)) seen.guarded++;
      for (const { url } of [routed, limited, limitedByRoute]) {
        const guarded = await readsAsGuarded(url, request);
        expect(guarded).not.toBe(true);
        if (guarded === false) seen.passed++;
      }
    });
    await fc.assert(property, { seed: 14, numRuns: 200 });
    expect(seen.guarded).toBeGreaterThan(20);
    expect(seen.passed).toBeGreaterThan(100);
  });
}

holdsAgainst("Node's URL", nodeUrl);
holdsAgainst("Hono", hono);
holdsAgainst("fastify", fastify);
describeWith(["nginx"], "behind weir", (paths) => holdsAgainst("nginx", () => nginx(paths.nginx)));
describeWith(["caddy"], "behind weir", (paths) => holdsAgainst("Caddy", () => caddy(paths.caddy)));
describeWith(["python3"], "behind weir", (paths) => holdsAgainst("wsgiref", () => wsgiref(paths.python3)));

it("counts every spelling of a path against its limit", async () => {
  const weir = await proxyTo(await backend(), { route: { rate_limit: spendable({ path: "/login" }) } });
  expect((await weir.send("/login")).status).toBe(200);
  for (const path of ["/./login", "/x/../login", "//login", "//x/login", "/login;a", "/Login", "/login/"])
    expect((await weir.send(path)).status, path).toBe(429);
  for (const path of ["/logins", "/a//login", "/login/a%2Fb"])
    expect((await weir.send(path)).status, path).toBe(200);
});

async function guardedBy(match: object, route: object = {}) {
  const app = await backend();
  const weir = await gateway({
    upstreams: { app: { hosts: app.address } },
    routes: [
      { match, respond: { status: 403 } },
      { upstream: "app", ...route },
    ],
  });
  return { app, weir };
}

it.each([
  [{ prefix: "/admin" }, "//x/admin", [], "ambiguous_path"],
  [{ prefix: "/admin" }, "/\\x/admin", [], "ambiguous_path"],
  [{ prefix: "/admin" }, "/Admin", [], "ambiguous_path"],
  [{ path: "/admin" }, "/admin/", [], "ambiguous_path"],
  [{ template: "/users/{id}/keys" }, "/users/7/KEYS/", [], "ambiguous_path"],
  [{ query: { role: "admin" } }, "/?role=user&role=admin", [], "ambiguous_request"],
  [{ query: { role: "admin" } }, "/?role[]=admin", [], "ambiguous_request"],
  [{ query: { a_b: "1" } }, "/?a.b=1", [], "ambiguous_request"],
  [{ query: { key: { present: false } } }, "/?k%65y=1", [], "ambiguous_request"],
  [{ headers: { "x-role": "admin" } }, "/", ["x-role", "user", "x-role", "admin"], "ambiguous_request"],
  [{ headers: { "x-role": "admin" } }, "/", ["X_Role", "admin"], "ambiguous_request"],
  [{ headers: { host: "a.test" } }, "/", [], "ambiguous_request"],
  [{ method: "DELETE" }, "/", ["x-http-method-override", "delete"], "ambiguous_request"],
])("refuses what may or may not be %j: %s %j", async (match, path, lines, cause) => {
  const { weir } = await guardedBy(match);
  expect(await weir.send(path, { headers: ["host", "A.test.", ...lines] })).toMatchObject({
    status: 400,
    cause,
  });
});

it.each([
  [{ path: "/login" }, "/login", "/login/"],
  [{ prefix: "/api/" }, "/api/a", "/api"],
  [{ prefix: "/api" }, "/api", "/API/a"],
  [{ template: "/users/{id}" }, "/users/1", "/users/7/"],
  [{ query: { role: "admin" } }, "/?role=admin", "/?role=user&role=admin"],
])("serves a near miss of the limited %j by its own route, and counts it", async (match, exact, near) => {
  const weir = await gateway({
    routes: [
      { match, rate_limit: { requests: 2, per: "1d" }, respond: { body: "limited" } },
      { respond: { body: "open" } },
    ],
  });
  expect(await weir.send(near)).toMatchObject({ status: 200, text: "open" });
  expect(await weir.send(exact)).toMatchObject({ status: 200, text: "limited" });
  for (const target of [near, exact]) expect((await weir.send(target)).status, target).toBe(429);
  expect((await weir.send("/other")).status).toBe(200);
});

it("counts a path against a later route's limit if a host could decode it into that route", async () => {
  const weir = await gateway({
    routes: [
      { match: { template: "/projects/{id}" }, respond: { body: "project" } },
      { rate_limit: { requests: 1, per: "1d" }, respond: {} },
    ],
  });
  expect((await weir.send("/projects/group%2Fname")).text).toBe("project");
  expect((await weir.send("/projects/group%2Fname")).status).toBe(429);
  expect((await weir.send("/projects/7")).status).toBe(200);
});

it("does not let a limit hide a refusal behind it", async () => {
  const weir = await gateway({
    routes: [
      { match: { path: "/admin" }, rate_limit: { requests: 9 }, respond: {} },
      { match: { prefix: "/admin/" }, respond: { status: 403 } },
      { respond: {} },
    ],
  });
  expect((await weir.send("/Admin/")).cause).toBe("ambiguous_path");
});

it.each([
  [{ query: { tag: "beta" } }, "/?tag=beta&tag=new", [], "first"],
  [{ query: { tag: "beta" } }, "/?tag=new&tag=beta", [], "second"],
  [{ query: { tag: "beta" } }, "/?Tag=beta&tag=new", [], "second"],
  [{ query: { q: { present: true } } }, "/?q=100%", [], "first"],
  [{ query: { q: { present: true } } }, "/?q=a;b", [], "first"],
  [{ headers: { cookie: { contains: "beta=1" } } }, "/", ["cookie", "a=1", "cookie", "beta=1"], "first"],
  [{ method: "GET" }, "/", ["x-http-method-override", "PUT"], "first"],
])(
  "routes by its own reading of %j where no guard is at stake: %s %j",
  async (match, target, lines, text) => {
    const weir = await gateway({
      routes: [{ match, respond: { body: "first" } }, { respond: { body: "second" } }],
    });
    expect(await weir.send(target, { headers: ["host", "a", ...lines] })).toMatchObject({
      status: 200,
      text,
    });
  },
);

it.each([[[]], [[{ respond: { status: 405 } }]]])(
  "holds a route to its methods when %j follows it",
  async (rest) => {
    const weir = await gateway({ routes: [{ match: { method: "GET" }, respond: {} }, ...rest] });
    expect((await weir.send("/", { headers: { "x-http-method-override": "DELETE" } })).cause).toBe(
      "ambiguous_request",
    );
  },
);

it("reads every spelling of an address and a port alike", async () => {
  const { weir } = await guardedBy({ host: ["10.0.0.1:80", "[::1]"] });
  for (const host of ["10.1:80", "0xa.0.0.1:080", "[0:0::1]"])
    expect((await weir.send("/", { headers: { host } })).status, host).toBe(403);
});

it("passes odd requests that no guard could take for its own, byte for byte", async () => {
  const { app, weir } = await guardedBy({ prefix: "/admin", query: { role: { present: false } } });
  const targets = [
    "/a%2Fb",
    "/a//b",
    "//a/b",
    "/A/b/",
    "/a;v=1",
    "/a/./b",
    "/https://x.test/a",
    "/?a=1&a=2;b&%zz",
  ];
  targets.push("/admin?role=a&role=b");
  const lines = ["x-a", "1", "x-a", "2", "x_a", "3"];
  for (const target of targets) await weir.send(target, { headers: ["host", "a.test", ...lines] });
  expect(app.seen.map(({ url }) => url)).toEqual(targets);
  expect(app.seen[0]?.rawHeaders.join()).toContain(lines.join());
});

it("refuses a path with too many readings to check", async () => {
  const weir = await gateway({ routes: { respond: {} } });
  expect((await weir.send("//a%2Fb;x/\\b%5C%3Bc//./".repeat(20))).cause).toBe("ambiguous_path");
});

it("serves a route that is written for the other spelling of a guarded path", async () => {
  const { weir } = await guardedBy({ path: "/docs" }, { match: { prefix: "/docs/" } });
  expect((await weir.send("/docs/")).status).toBe(200);
});

it("does not let a path fall from an open route into a guarded one after it", async () => {
  const weir = await gateway({
    routes: [{ match: { regex: ".*\\.css" }, respond: {} }, { respond: { status: 403 } }],
  });
  expect((await weir.send("/admin;.css")).cause).toBe("ambiguous_path");
});

it("does not let a stripped prefix leave two slashes in front", async () => {
  const { app, weir } = await guardedBy(
    { prefix: "/api/admin" },
    { match: { prefix: "/api" }, rewrite: { prefix: "/" } },
  );
  await weir.send("/api//x/admin");
  expect(app.seen[0]?.url).toBe("/x/admin");
});

it("gives a key no second bucket for being repeated or respelled", async () => {
  const weir = await proxyTo(await backend(), {
    route: { rate_limit: { requests: 1, per: "1d", by: "header:x-key" } },
  });
  const statusOf = async (...lines: string[]) =>
    (await weir.send("/", { headers: ["host", "a", ...lines] })).status;
  expect(await statusOf("x-key", "k")).toBe(200);
  expect(await statusOf("x-key", "k", "x-key", "k")).toBe(429);
  expect(await statusOf("x_key", "k")).toBe(429);
  expect(await statusOf("x-key", "k", "x-key", "other")).toBe(400);
  expect(await statusOf("x-key", "other", "x_key", "k")).toBe(400);
});

it("matches literally under Envoy's rules", async () => {
  const weir = await gateway({
    rules: "envoy",
    routes: [{ match: { prefix: "/admin", query: { a: "1" } }, respond: { status: 403 } }, { respond: {} }],
  });
  for (const path of ["//x/admin?a=1", "/admin?a=2&a=1", "/Admin?a=1"])
    expect((await weir.send(path)).status, path).toBe(200);
});

// Only an HTTP/2 client can send these bytes.
it.each([
  ["/admin\xa0", undefined],
  ["/voil\xc3\xa0", []],
])("trusts its reading of %j only if Python would not cut it short", (target, otherPaths) => {
  const call = { exchange: { authority: "a.test" }, request: { target, headers: [] } };
  expect(subjectOf(call, false).otherPaths).toEqual(otherPaths);
});

it("reads a request once, and again after a rewrite", () => {
  const call = { exchange: { authority: "a.test" }, request: { target: "/a", headers: [] } };
  const subject = subjectOf(call, false);
  expect(subjectOf({ ...call }, false)).toBe(subject);
  expect(subjectOf({ ...call, request: { ...call.request, target: "/b" } }, false).path).toBe("/b");
});
