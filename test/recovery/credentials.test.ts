import { describe, expect, it } from "vitest";
import { backend, deadAddress } from "../support/backend.ts";
import { proxyTo } from "../support/gateway.ts";
import { heldBackend, inFlight, leaver, oauth2, times, tokenEndpoint } from "./support.ts";

async function guarded(route: object = {}) {
  const issuer = await tokenEndpoint();
  const app = await backend((reply, { headers }) =>
    reply.writeHead(headers.authorization === issuer.state.valid ? 200 : 401).end(),
  );
  const weir = await proxyTo(app, { route, upstream: { credentials: issuer.credentials } });
  return { issuer, app, weir };
}

describe("a token", () => {
  it("is fetched once for 200 requests, and once more when it is revoked", async () => {
    const { issuer, app, weir } = await guarded();
    const burst = async () =>
      new Set(
        (await Promise.all(times(200, () => weir.send("/", { method: "POST", body: "x" })))).map(
          ({ status }) => status,
        ),
      );
    expect(await burst()).toEqual(new Set([200]));
    expect(issuer.seen).toHaveLength(1);

    issuer.state.valid = "";
    expect(await burst()).toEqual(new Set([200]));
    expect(issuer.seen).toHaveLength(2);
    expect(app.seen.filter(({ headers }) => headers.authorization === "Bearer tkn-2")).toHaveLength(200);
    expect(weir.eventsOf("token_fetched")).toMatchObject([{ reason: "first" }, { reason: "rejected" }]);
    expect(weir.exchanges.some(({ credentials }) => credentials === "refreshed")).toBe(true);
    expect(await weir.metric("weir_token_fetches_total", { upstream: "app", result: "ok" })).toBe(2);
  });

  it.each([
    ["basic", `Basic ${btoa("a%3Ab:s3cret")}`, ""],
    ["form", undefined, "&client_id=a%3Ab&client_secret=s3cret"],
  ])("is asked for with send_as: %s", async (send_as, authorization, rest) => {
    const issuer = await tokenEndpoint();
    const credentials = oauth2(issuer.address, {
      client_id: "a:b",
      scopes: ["read", "write"],
      params: { audience: "orders" },
      send_as,
    });
    await (await proxyTo(await backend(), { upstream: { credentials } })).send();
    expect(issuer.seen[0]?.headers.authorization).toBe(authorization);
    expect(issuer.seen[0]?.headers["content-length"]).toBeDefined();
    expect(String(issuer.seen[0]?.body)).toBe(
      `grant_type=client_credentials&scope=read+write&audience=orders${rest}`,
    );
  });

  it("is renewed before it expires, but not for an upstream that nobody calls", async () => {
    const { issuer, weir } = await guarded();
    await weir.send();
    await weir.clock.advance(75_000);
    await expect.poll(() => weir.eventsOf("token_fetched")).toMatchObject([{}, { reason: "expiring" }]);
    await weir.clock.advance(1_000_000);
    expect((await weir.send()).status).toBe(200);
    expect(await weir.ended(2)).toMatchObject({ credentials: "waited", attempts: [{ status: 200 }] });
    expect(issuer.seen).toHaveLength(3);
  });

  it("serves on while its renewal fails", async () => {
    const { issuer, weir } = await guarded();
    await weir.send();
    issuer.state.failing = true;
    await weir.clock.advance(94_000);
    expect((await weir.send()).status).toBe(200);
    await weir.clock.advance(1000);
    expect((await weir.send()).cause).toBe("credentials_failure");
  });

  it("goes to its own upstream, and to no mirror, fallback, record or TRACE", async () => {
    const [issuer, other] = [
      await tokenEndpoint(),
      await backend((reply) => reply.end('{"access_token":"other"}')),
    ];
    const [app, staging, open, locked] = [
      await backend(500),
      await backend(),
      await backend(500),
      await backend(),
    ];
    const weir = await proxyTo(app, {
      upstream: { credentials: issuer.credentials },
      upstreams: {
        staging: { hosts: staging.address },
        open: { hosts: open.address },
        locked: { hosts: locked.address, credentials: oauth2(other.address) },
      },
      route: { mirror: "staging", fallback: ["open", "locked"] },
    });
    await weir.send("/", { headers: { authorization: "the client's" } });
    await expect.poll(() => weir.copies.length).toBe(1);
    expect([app, staging, open, locked].map(({ seen }) => seen[0]?.headers.authorization)).toEqual([
      "Bearer tkn-1",
      "the client's",
      "the client's",
      "Bearer other",
    ]);
    await expect.poll(() => weir.logs.some((line) => line.request_id)).toBe(true);
    expect(JSON.stringify([weir.logs, weir.events, weir.exchanges])).not.toMatch(/tkn-|s3cret|Bearer other/);

    await weir.send("/", { method: "TRACE" });
    expect(app.seen[1]?.headers.authorization).toBeUndefined();
  });
});

describe("a 401", () => {
  it("is repeated once, never twice, even across retries", async () => {
    const issuer = await tokenEndpoint();
    const app = await backend((reply, _, nth) => reply.writeHead(nth === 2 ? 503 : 401).end());
    const weir = await proxyTo(app, {
      upstream: { credentials: issuer.credentials },
      route: { retry: true },
    });
    expect((await weir.send()).status).toBe(401);
    expect((await weir.ended()).attempts.map(({ status }) => status)).toEqual([401, 503, 401]);
  });

  it("that no token cures does not flood the token endpoint", async () => {
    const issuer = await tokenEndpoint();
    const weir = await proxyTo(await backend(401), { upstream: { credentials: issuer.credentials } });
    for (let sent = 0; sent < 20; sent++) expect((await weir.send()).status).toBe(401);
    expect(issuer.seen).toHaveLength(4);
    await weir.clock.advance(10_000);
    await weir.send();
    expect(issuer.seen).toHaveLength(5);
  });

  it("passes to a client whose body was too large to hold, and the next request succeeds", async () => {
    const { issuer, weir } = await guarded({ max_replay_body: 2 });
    await weir.send();
    issuer.state.valid = "";
    const post = async () => (await weir.send("/", { method: "POST", body: "order" })).status;
    expect([await post(), await post()]).toEqual([401, 200]);
  });
});

describe("a failing token endpoint", () => {
  it("gives a clear cause, is backed off from, and is recovered from", async () => {
    const { issuer, app, weir } = await guarded();
    issuer.state.failing = true;
    for (let sent = 0; sent < 5; sent++)
      expect(await weir.send()).toMatchObject({ status: 502, cause: "credentials_failure" });
    await weir.clock.advance(1000);
    expect((await weir.send()).headers["retry-after"]).toBe("2");
    expect(weir.eventsOf("token_failed")).toMatchObject(
      [0, 1000, 2000].map((retry_in_ms) => ({
        retry_in_ms,
        error: "the token endpoint answered 400 (invalid_client)",
      })),
    );
    expect(app.seen).toEqual([]);

    issuer.state.failing = false;
    await weir.clock.advance(2000);
    expect((await weir.send()).status).toBe(200);
    expect(await weir.metric("weir_token_fetches_total", { result: "failed" })).toBe(3);
  });

  it.each([
    ["<html>", "the reply is not JSON with an access_token"],
    ["null", "the reply is not JSON with an access_token"],
    ['{"access_token":"a\\r\\nb"}', "the access_token does not fit in a header"],
    ['{"access_token":"a","token_type":"mac"}', "the token_type is not Bearer"],
    ['{"access_token":"a","token_type":"DPoP"}', "the token_type is not Bearer"],
    [" ".repeat(70_000), "the reply is larger than 64 KiB"],
    [undefined, "ECONNREFUSED"],
  ])("is explained (%#)", async (body, error) => {
    const address =
      body === undefined ? await deadAddress() : (await backend((reply) => reply.end(body))).address;
    const weir = await proxyTo(await backend(), { upstream: { credentials: oauth2(address) } });
    expect((await weir.send()).cause).toBe("credentials_failure");
    expect(weir.eventsOf("token_failed")).toMatchObject([{ error }]);
  });

  it("that hangs holds a bounded queue for a bounded time", async () => {
    const issuer = await heldBackend();
    const weir = await proxyTo(await backend(), {
      upstream: { credentials: oauth2(issuer.address), max_requests: 2 },
    });
    const leave = leaver(weir);
    await issuer.reply();
    const waiting = weir.send();
    await inFlight(weir, 2);
    expect((await weir.send()).cause).toBe("overloaded");
    leave();
    await inFlight(weir, 1);
    await weir.clock.advance(5000);
    expect((await waiting).cause).toBe("credentials_failure");
    expect(weir.eventsOf("token_failed")).toMatchObject([{ error: "no reply within 5000 ms" }]);
  });
});

it.each(["BearerToken", "bearer_token", "JWT", "Application Access Token", ""])(
  "sends a token of type %j as a bearer token",
  async (token_type) => {
    const issuer = await backend((reply) => reply.end(JSON.stringify({ access_token: "abc", token_type })));
    const app = await backend();
    await (await proxyTo(app, { upstream: { credentials: oauth2(issuer.address) } })).send();
    expect(app.seen[0]?.headers.authorization).toBe("Bearer abc");
  },
);
