import { expect, it } from "vitest";
import { traffic, why } from "../diagnosis/support.ts";
import { configOf, holdingBackend } from "../server/support.ts";
import { backend, deadAddress } from "../support/backend.ts";
import { dial } from "../support/client.ts";
import { collector } from "../support/collector.ts";
import { proxyTo } from "../support/gateway.ts";

async function guardedBy(sso: { address: string }, settings: object = {}, route: object = {}) {
  const app = await backend((reply) => reply.writeHead(200, { "cache-control": "public, max-age=60" }).end());
  const weir = await proxyTo(app, {
    route: { auth: { forward: { upstream: "sso", path: "/verify", ...settings } }, ...route },
    upstreams: { sso: { hosts: sso.address } },
  });
  return { app, weir };
}

it("describes the request truthfully, without its body, on a connection that it keeps", async () => {
  const sso = await backend();
  const { app, weir } = await guardedBy(sso);
  const forged = { "x-forwarded-uri": "/public", X_Original_URI: "/public", "x-real-ip": "10.0.0.1" };
  const headers = { host: "shop.test", cookie: "s=1", "if-none-match": "*", ...forged };
  await weir.send("/orders?a=1", { method: "PUT", headers, body: "an order" });
  await weir.send();
  expect(sso.seen[0]).toMatchObject({ method: "GET", url: "/verify", body: Buffer.alloc(0) });
  expect(sso.seen[0].headers).toMatchObject({
    host: sso.address,
    cookie: "s=1",
    "x-forwarded-method": "PUT",
    "x-forwarded-host": "shop.test",
    "x-forwarded-uri": "/orders?a=1",
    "x-original-url": "http://shop.test/orders?a=1",
    "x-real-ip": "127.0.0.1",
  });
  expect(sso.seen[0].rawHeaders.join()).not.toMatch(/public|if-none-match|content-length/);
  expect([String(app.seen[0].body), sso.sockets.size]).toEqual(["an order", 1]);
  expect(await weir.metric("weir_attempts_total", { upstream: "sso", result: "ok" })).toBe(2);
  expect((await weir.ended()).attempts).toMatchObject([{ upstream: "app" }]);
  expect((await weir.send("/public/%2e%2e/orders")).cause).toBe("ambiguous_path");
});

it("passes on only the chosen headers, each way", async () => {
  const sso = await backend((reply) =>
    reply
      .writeHead(204, { authorization: "Bearer inner", "x-debug": "1", "set-cookie": ["a=1", "b=2"] })
      .end(),
  );
  const { app, weir } = await guardedBy(sso, {
    send_headers: "authorization",
    pass_headers: ["authorization", "x-role"],
    reply_headers: "set-cookie",
  });
  const { headers } = await weir.send("/", {
    headers: { authorization: "Basic outer", "x-role": "root", cookie: "s=1" },
  });
  expect([sso.seen[0].headers.authorization, sso.seen[0].headers.cookie]).toEqual(["Basic outer", undefined]);
  expect(app.seen[0].rawHeaders.join()).not.toMatch(/outer|root|x-debug/);
  expect(app.seen[0].headers.authorization).toBe("Bearer inner");
  expect([headers["set-cookie"], headers["x-debug"]]).toEqual([["a=1", "b=2"], undefined]);
});

it("passes on redirects and refusals, and lets nothing but a 2xx in", async () => {
  const sso = await backend((reply, { headers }) =>
    reply
      .writeHead(Number(headers["x-status"]), { location: "/login", "set-cookie": "state=1", "x-debug": "1" })
      .end("please sign in"),
  );
  const { app, weir } = await guardedBy(sso, {}, { fallback: { respond: {} } });
  for (const [given, status] of [
    [302, 302],
    [401, 401],
    [403, 403],
    [429, 429],
    [304, 403],
    [404, 403],
  ]) {
    const reply = await weir.send("/", { headers: { "x-status": given } });
    expect(reply).toMatchObject({
      status,
      headers: {
        location: "/login",
        "set-cookie": ["state=1"],
        "proxy-status": expect.stringContaining("auth_denied"),
      },
    });
    expect(reply.headers["x-debug"]).toBeUndefined();
    expect(reply.text === "please sign in").toBe(given === status);
  }
  expect(await weir.send("/", { headers: { "x-status": 500 } })).toMatchObject({
    status: 503,
    cause: "auth_unavailable",
  });
  expect(app.seen).toEqual([]);
});

it("passes on the page of a refusal, up to 64 KiB", async () => {
  const sso = await backend((reply, { headers }) =>
    reply.writeHead(401, { "content-type": "text/html" }).end("x".repeat(Number(headers["x-size"]))),
  );
  const { weir } = await guardedBy(sso);
  const ofSize = (size: number) => weir.send("/", { headers: { "x-size": size } });
  expect(await ofSize(65_536)).toMatchObject({
    status: 401,
    text: "x".repeat(65_536),
    headers: { "content-type": "text/html" },
  });
  for (const size of [0, 65_537])
    expect(await ofSize(size)).toMatchObject({
      status: 401,
      cause: "auth_denied",
      headers: { "content-type": "application/problem+json" },
    });
});

it("gives the span of the question the question's method", async () => {
  const [sso, app, traces] = await Promise.all([backend(), backend(), collector()]);
  const weir = await proxyTo(app, {
    route: { auth: { forward: "sso" } },
    upstreams: { sso: { hosts: sso.address } },
    tracing: { endpoint: traces.endpoint, sample_percent: 100 },
  });
  await weir.send("/", { method: "PUT", body: "an order" });
  await weir.ended();
  await weir.running.close(0);
  const methods = traces
    .spans()
    .filter(({ attributes }) => attributes["weir.host"])
    .map(({ name, attributes }) => [attributes["weir.upstream"], name]);
  expect(Object.fromEntries(methods)).toEqual({ sso: "GET", app: "PUT" });
});

it("fails closed when the service is gone, and names it as the upstream at fault", async () => {
  const { app, weir } = await guardedBy({ address: await deadAddress() });
  expect((await weir.send()).cause).toBe("auth_unavailable");
  expect(await weir.ended()).toMatchObject({
    upstream: "sso",
    auth: { reason: "sso gave no answer: connect_failure" },
  });
  expect(app.seen).toEqual([]);
});

it("gives up on a service that hangs, and on a question whose client has left", async () => {
  const sso = await holdingBackend();
  const { app, weir } = await guardedBy(sso);
  const client = await dial(weir.url);
  client.write("POST / HTTP/1.1\r\nHost: a\r\nExpect: 100-continue\r\nContent-Length: 1\r\n\r\n");
  await sso.held();
  await weir.clock.advance(2000);
  await client.until(/^HTTP\/1.1 503/);

  const leaver = await dial(weir.url);
  leaver.write("GET / HTTP/1.1\r\nHost: a\r\n\r\n");
  await sso.held(2);
  leaver.socket.resetAndDestroy();
  expect((await weir.ended(2)).cause).toBe("client_closed");
  await expect.poll(() => sso.sockets.size).toBe(0);
  expect(app.seen).toEqual([]);
});

it("holds a request to the service's answer, although a reload has removed the guard", async () => {
  const sso = await holdingBackend();
  const { app, weir } = await guardedBy(sso);
  const replies = [weir.send(), weir.send()];
  await sso.held(2);
  await weir.running.apply(configOf({ routes: [{ respond: 418 }] }));
  (await sso.held(1)).writeHead(403).end();
  (await sso.held(2)).end();
  expect((await Promise.all(replies)).map(({ status }) => status).sort()).toEqual([200, 403]);
  expect(app.seen).toHaveLength(1);
});

it("caches nothing for callers whom the service does not name", async () => {
  const { app, weir } = await guardedBy(
    await backend(),
    { caller_header: "x-user" },
    { cache: { per_user: true } },
  );
  for (const _ of [1, 2]) expect((await weir.send()).headers["cache-status"]).toContain("bypass");
  expect(app.seen).toHaveLength(2);
});

it("has a failing service named as the suspect, and not the route's upstream", async () => {
  let status = 200;
  const sso = await backend((reply) => reply.writeHead(status).end());
  const { weir } = await guardedBy(sso);
  await traffic(weir, 20);
  status = 500;
  await traffic(weir, 15);
  expect(await why(weir)).toMatchObject([{ kind: "host", suspect: sso.address, route: "main" }]);
});

it("keeps a reply that carries the service's cookie out of shared caches", async () => {
  const [app, sso] = await Promise.all([
    backend((reply) => reply.writeHead(200, { "cache-control": "public, max-age=60" }).end()),
    backend((reply, { headers }) =>
      reply.writeHead(200, headers["x-old"] ? { "set-cookie": "s=1" } : {}).end(),
    ),
  ]);
  const auth = { forward: { upstream: "sso", reply_headers: "set-cookie" } };
  const weir = await proxyTo(app, { route: { auth }, upstreams: { sso: { hosts: sso.address } } });
  const cacheControl = async (headers = {}) => (await weir.send("/", { headers })).headers["cache-control"];
  expect(await cacheControl()).toBe("public, max-age=60");
  expect(await cacheControl({ "x-old": "1" })).toBe("private, max-age=60");
});
