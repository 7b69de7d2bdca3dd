import { generateKeyPairSync } from "node:crypto";
import { writeFileSync } from "node:fs";
import type { ServerResponse } from "node:http";
import { SignJWT, UnsecuredJWT } from "jose";
import { describe, expect, it } from "vitest";
import { COOLDOWN_MS, FETCH_MS, REFRESH_MS, RETRY_MS } from "../../gateway/policies/auth/remote-keys.ts";
import { saveConfig } from "../config/files.ts";
import { traffic, type Weir, why } from "../diagnosis/support.ts";
import { configOf } from "../server/support.ts";
import { backend } from "../support/backend.ts";
import { gateway, proxyTo } from "../support/gateway.ts";
import { bearer, issuer, NOW, signingKey } from "./support.ts";

const sending = (weir: Weir, token: string): Weir => ({
  ...weir,
  send: (path) => weir.send(path, bearer(token)),
});

async function guarded(settings: object = {}, answer?: (reply: ServerResponse) => unknown) {
  const [app, login] = await Promise.all([backend(), issuer()]);
  login.state.answer = answer;
  const weir = await proxyTo(app, { route: { auth: { jwt: { ...login.jwt, ...settings } } } });
  const statusOf = async (token: string | Promise<string>) =>
    (await weir.send("/", bearer(await token))).status;
  return { app, login, weir, statusOf, sign: login.key.sign };
}

it("refuses each kind of bad token, and tells only the log why", async () => {
  const { app, login, weir, sign } = await guarded();
  const claims = { iss: "login", aud: "api", exp: NOW + 60 };
  const [head, , signature] = (await sign()).split(".");
  const cases = [
    ["not.a.token", "malformed token"],
    [new UnsecuredJWT(claims).encode(), "algorithm not allowed"],
    [
      new SignJWT(claims).setProtectedHeader({ alg: "HS256", kid: "one" }).sign(Buffer.from(login.key.pem)),
      "algorithm not allowed",
    ],
    [signingKey("one").sign(), "bad signature"],
    [`${head}.${(await sign({ sub: "root" })).split(".")[1]}.${signature}`, "bad signature"],
    [signingKey("two").sign(), "unknown signing key"],
    [sign({ iss: "other" }), "wrong issuer"],
    [sign({ aud: ["other"] }), "wrong audience"],
    [sign({ aud: undefined }), "no aud claim"],
    [sign({ exp: undefined }), "no exp claim"],
    [sign({ exp: "never" }), "malformed token"],
    [sign({ nbf: NOW + 31 }), "not valid yet"],
  ];
  for (const [index, [token, reason]] of cases.entries()) {
    const { status, cause, headers, text } = await weir.send("/", bearer(await token));
    expect([status, cause, headers["www-authenticate"]]).toEqual([
      401,
      "auth_invalid",
      'Bearer error="invalid_token"',
    ]);
    expect(text).not.toContain(reason);
    expect((await weir.ended(index + 1)).auth?.reason).toBe(reason);
  }
  expect(app.seen).toEqual([]);
  await expect.poll(() => weir.logs).toContainEqual(expect.objectContaining({ auth_reason: "wrong issuer" }));
});

it("accepts a token until its expiry and the leeway have passed", async () => {
  const { weir, sign, statusOf } = await guarded();
  const token = await sign({ exp: NOW + 10 });
  expect(await statusOf(token)).toBe(200);
  await weir.clock.advance(39_999);
  expect(await statusOf(token)).toBe(200);
  await weir.clock.advance(1);
  expect(await weir.send("/", bearer(token))).toMatchObject({ status: 401, cause: "auth_expired" });
});

it("forbids a good token that lacks a scope or a claim", async () => {
  const claims = { "realm.roles": ["staff", "admin"], "https://a.test/verified": true, tenant: [] };
  const { weir, sign, statusOf } = await guarded({ scopes: ["read", "write"], claims });
  const full = {
    scope: "write read",
    realm: { roles: ["admin"] },
    "https://a.test/verified": true,
    tenant: 0,
  };
  const { cause, headers } = await weir.send("/", bearer(await sign({ ...full, scope: "read writer" })));
  expect([cause, headers["www-authenticate"]]).toEqual([
    "auth_forbidden",
    'Bearer error="insufficient_scope", scope="read write"',
  ]);
  expect((await weir.ended()).principal).toBe("ann");
  expect(await statusOf(sign(full))).toBe(200);
  expect(await statusOf(sign({ ...full, scope: undefined, scp: ["read", "write"] }))).toBe(200);
  for (const lack of [
    { realm: { roles: ["guest"] } },
    { tenant: null },
    { "https://a.test/verified": false },
  ])
    expect(await statusOf(sign({ ...full, ...lack }))).toBe(403);
});

it("passes claims on as headers, and refuses one that a header would change", async () => {
  const { app, sign, statusOf } = await guarded({
    pass_claims: { "x-name": "name", "x-groups": "groups", "x-plan": "constructor" },
  });
  const token = await sign({ name: "Zoë 李", groups: ["a,b", "c"] });
  await statusOf(token);
  const { headers } = app.seen[0];
  expect(Buffer.from(String(headers["x-name"]), "latin1").toString()).toBe("Zoë 李");
  expect(headers).toMatchObject({ "x-groups": '["a,b","c"]', authorization: `Bearer ${token}` });
  expect(headers).not.toHaveProperty("x-plan");
  for (const name of ["a\r\nx-admin: 1", " root"]) expect(await statusOf(sign({ name }))).toBe(401);
});

it("reads a cookie or a parameter, and shows the host no token that it did not verify", async () => {
  const { app, weir, sign } = await guarded({ cookie: "id", query: "t" });
  const [token, forged] = [await sign(), await signingKey("one").sign({ sub: "root" })];
  await weir.send(`/?a=1&t=${forged}&T=${forged}`, {
    headers: { ...bearer(token).headers, cookie: `id=${forged}; b=2` },
  });
  await weir.send(`/?t=${forged}`, { headers: { cookie: `id="${token}"` } });
  await weir.send(`/?t=${token}`);
  expect(app.seen.map(({ url, headers }) => [url, headers.cookie])).toEqual([
    ["/?a=1", "b=2"],
    ["/", `id="${token}"`],
    [`/?t=${token}`, undefined],
  ]);
  const twice = ["host", "a", "authorization", `Bearer ${token}`, "authorization", `Bearer ${forged}`];
  expect((await weir.send("/", { headers: twice })).cause).toBe("auth_invalid");
  expect((await weir.send(`/?t=${token}&t=${forged}`)).cause).toBe("auth_invalid");
});

describe("keys from a URL", () => {
  it("learns a new key from its first token, and forgets one that is withdrawn", async () => {
    const { login, weir, sign, statusOf } = await guarded();
    expect(await statusOf(sign())).toBe(200);
    const [second, third] = [signingKey("two"), signingKey("three")];
    login.state.keys = [login.key.jwk, { kty: "unheard of" }, second.jwk];
    await weir.clock.advance(COOLDOWN_MS);
    expect(await statusOf(second.sign())).toBe(200);
    login.state.keys = [third.jwk];
    await weir.clock.advance(REFRESH_MS);
    await expect
      .poll(() => weir.eventsOf("jwks_fetched"))
      .toMatchObject([{ keys: 1 }, { keys: 2 }, { keys: 1 }]);
    expect([await statusOf(sign()), await statusOf(third.sign())]).toEqual([401, 200]);
  });

  it("fetches once for a flood of unknown key ids", async () => {
    const { login, weir, sign, statusOf } = await guarded();
    const flood = () =>
      Promise.all(Array.from({ length: 30 }, (_, id) => statusOf(sign({}, { kid: `k${id}` }))));
    await statusOf(sign());
    await weir.clock.advance(COOLDOWN_MS - 1);
    expect([new Set(await flood()), login.seen.length]).toEqual([new Set([401]), 1]);
    await weir.clock.advance(1);
    await flood();
    await flood();
    expect(login.seen).toHaveLength(2);
  });

  it.each<[string, (reply: ServerResponse) => unknown]>([
    ["it answered 500", (reply) => reply.writeHead(500).end()],
    ["it answered 302", (reply) => reply.writeHead(302, { location: "/keys" }).end()],
    ["holds no public key", (reply) => reply.end('{"keys":[]}')],
    ["larger than 1 MiB", (reply) => reply.end(Buffer.alloc(2 ** 20 + 1))],
    ["ECONNRESET", (reply) => reply.destroy()],
  ])("keeps the last good keys, also through a reload, after: %s", async (error, answer) => {
    const { app, login, weir, sign, statusOf } = await guarded();
    await statusOf(sign());
    login.state.answer = answer;
    await weir.clock.advance(REFRESH_MS);
    await expect
      .poll(() => weir.eventsOf("jwks_failed"))
      .toMatchObject([{ error: expect.stringContaining(error), keys: 1 }]);
    const route = { name: "renamed", upstream: "app", auth: { jwt: { ...login.jwt, leeway: "1s" } } };
    await weir.running.apply(configOf({ upstreams: { app: { hosts: app.address } }, routes: [route] }));
    expect(await statusOf(sign())).toBe(200);
    expect([await weir.metric("weir_jwks_up"), await weir.metric("weir_jwks_age_seconds")]).toEqual([0, 300]);
  });

  it("answers 503 until there have been keys, blames no upstream for it, and recovers by itself", async () => {
    const { login, weir, sign, statusOf } = await guarded({}, () => {});
    const waiting = weir.send("/", bearer(await sign()));
    await expect
      .poll(() => [login.seen.length, [...weir.running.services.records.inFlight].length])
      .toEqual([1, 1]);
    await weir.clock.advance(FETCH_MS);
    expect(await waiting).toMatchObject({ status: 503, cause: "auth_unavailable" });
    expect((await weir.ended()).upstream).toBeUndefined();
    login.state.answer = undefined;
    await weir.clock.advance(RETRY_MS);
    await expect.poll(() => weir.metric("weir_jwks_up")).toBe(1);
    expect(await statusOf(sign())).toBe(200);
  });

  it("has an issuer that never gave keys named as the suspect", async () => {
    const { login, weir, sign } = await guarded({}, (reply) => reply.writeHead(500).end());
    await traffic(sending(weir, await sign()), 15);
    expect(await why(weir)).toMatchObject([{ kind: "host", suspect: login.address, route: "main" }]);
  });

  it("has the reload named that broke the URL", async () => {
    const login = await issuer();
    const config = (jwks_url: string) => ({
      routes: [{ name: "main", respond: {}, auth: { jwt: { ...login.jwt, jwks_url } } }],
    });
    const weir = sending(await gateway(config(login.jwt.jwks_url)), await login.key.sign());
    await traffic(weir, 15);
    login.state.answer = (reply) => reply.writeHead(404).end();
    await weir.running.apply(configOf(config(`${login.jwt.jwks_url}/typo`)));
    await traffic(weir, 15);
    expect(await why(weir)).toMatchObject([{ kind: "change", suspect: "routes.main.auth.jwt.jwks_url" }]);
  });

  it("stops fetching for a route that is gone", async () => {
    const { login, weir, sign, statusOf } = await guarded();
    await statusOf(sign());
    await weir.running.apply(configOf({ routes: [{ name: "main", respond: {} }] }));
    await weir.clock.advance(REFRESH_MS);
    expect([await weir.metric("weir_jwks_up"), login.seen.length]).toEqual([undefined, 1]);
  });
});

it("reads keys from a file, follows its changes, and outlives a damaged one", async () => {
  const rsa = signingKey("any", "RS256", generateKeyPairSync("rsa", { modulusLength: 2048 }));
  const edwards = signingKey(undefined, "EdDSA", generateKeyPairSync("ed25519"));
  const [first, second] = [signingKey("one"), signingKey("two")];
  const jwks_file = saveConfig(rsa.pem + edwards.pem + first.pem + second.pem);
  const weir = await gateway({
    routes: [{ respond: {}, auth: { jwt: { issuer: "login", audience: "api", jwks_file } } }],
  });
  const statuses = () =>
    Promise.all(
      [rsa, edwards, first, second].map(
        async (key) => (await weir.send("/", bearer(await key.sign()))).status,
      ),
    );
  expect(await statuses()).toEqual([200, 200, 200, 200]);

  writeFileSync(jwks_file, JSON.stringify({ keys: [second.jwk] }));
  await weir.running.reload();
  expect(await statuses()).toEqual([401, 401, 401, 200]);
  for (const [text, error] of [
    ["{", "not a JWK set"],
    [first.privatePem, "holds a private key"],
  ]) {
    writeFileSync(jwks_file, text);
    expect((await weir.running.reload()).error).toContain(error);
  }
  expect(await statuses()).toEqual([401, 401, 401, 200]);
});
