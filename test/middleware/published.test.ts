/** Middleware that others wrote, unchanged. */
import { once } from "node:events";
import { getConnInfo } from "@hono/node-server/conninfo";
import { zValidator } from "@hono/zod-validator";
import { basicAuth } from "hono/basic-auth";
import { bodyLimit } from "hono/body-limit";
import { cors } from "hono/cors";
import { csrf } from "hono/csrf";
import { etag } from "hono/etag";
import { ipRestriction } from "hono/ip-restriction";
import { secureHeaders } from "hono/secure-headers";
import { timeout } from "hono/timeout";
import { expect, it, onTestFinished } from "vitest";
import { WebSocket, WebSocketServer } from "ws";
import { z } from "zod";
import { holdingBackend, http2, send2 } from "../server/support.ts";
import { backend } from "../support/backend.ts";
import { gateway, proxyTo } from "../support/gateway.ts";

const login = basicAuth({ username: "ann", password: "open" });
const ann = { authorization: `Basic ${btoa("ann:open")}` };

it("basicAuth refuses on HTTP/1.1 and HTTP/2, also what the cache has", async () => {
  const app = await backend((reply) => reply.writeHead(200, { "cache-control": "public, max-age=60" }).end());
  const weir = await proxyTo(app, {
    route: { middleware: [secureHeaders(), login], cache: true },
    listeners: { address: "127.0.0.1:0", http2: { prior_knowledge: true } },
  });
  const session = await http2(weir.url);
  expect((await weir.send("/", { headers: ann })).status).toBe(200);
  expect((await send2(session, ann)).status).toBe(200);
  const seen = app.seen.length;
  const challenge = { "www-authenticate": 'Basic realm="Secure Area"', "x-frame-options": "SAMEORIGIN" };
  const refusal = { status: 401, text: "Unauthorized", headers: { ...challenge, "content-length": "12" } };
  expect(await weir.send()).toMatchObject(refusal);
  expect(await send2(session)).toMatchObject(refusal);
  for (const method of ["HEAD", "TRACE", "PURGE"])
    expect((await weir.send("/", { method })).status).toBe(401);
  for (const path of ["/a%0Ab", "/%E0%A4%A", "/%e2%80%a8"])
    expect((await weir.send(path)).status, path).toBe(401);
  expect(app.seen).toHaveLength(seen);
  expect(await weir.metric("weir_middleware_requests_total", { result: "answered" })).toBe(8);
});

it("basicAuth guards a WebSocket, which then works", async () => {
  const app = await backend();
  new WebSocketServer({ server: app.server }).on("connection", (socket) =>
    socket.on("message", (data) => socket.send(data)),
  );
  const { url } = await proxyTo(app, { route: { middleware: [secureHeaders(), login] } });
  expect(String(await once(new WebSocket(url), "error"))).toContain("401");
  const socket = new WebSocket(url, { headers: ann });
  onTestFinished(() => socket.terminate());
  await once(socket, "open");
  socket.send("hello");
  expect(String((await once(socket, "message"))[0])).toBe("hello");
});

it("basicAuth cannot be slipped past with another spelling of the path", async () => {
  const app = await backend();
  const weir = await gateway({
    upstreams: { app: { hosts: app.address } },
    routes: [{ match: { prefix: "/admin" }, upstream: "app", middleware: login }, { upstream: "app" }],
  });
  for (const path of ["/admin;a/b", "/%61dmin", "/x/../admin", "//admin"])
    expect([400, 401], path).toContain((await weir.send(path)).status);
  expect(app.seen).toEqual([]);
});

it.each([
  [[], 403],
  [["127.0.0.1/32"], 200],
])("ipRestriction sees the client through the trusted proxies %j", async (trusted_proxies, status) => {
  const middleware = ipRestriction(getConnInfo, { allowList: ["192.0.2.0/24"] });
  const weir = await proxyTo(await backend(), { route: { middleware }, trusted_proxies });
  expect((await weir.send()).status).toBe(403);
  expect((await weir.send("/", { headers: { "x-forwarded-for": "192.0.2.7" } })).status).toBe(status);
});

it("secureHeaders edits a host's reply, and weir's own failure keeps its cause", async () => {
  const app = await backend((reply, { url }) =>
    url === "/" ? reply.writeHead(200, { "x-powered-by": "PHP" }).end("ok") : reply.destroy(),
  );
  const weir = await proxyTo(app, { route: { middleware: secureHeaders(), retry: false } });
  const headers = { "x-content-type-options": "nosniff" };
  expect(await weir.send("/broken")).toMatchObject({ status: 502, cause: "reset", headers });
  const reply = await weir.send();
  expect(reply).toMatchObject({ text: "ok", headers });
  expect(reply.headers["x-powered-by"]).toBeUndefined();
});

it("csrf knows the site's own origin, also behind a proxy that ends TLS", async () => {
  const weir = await proxyTo(await backend(), {
    route: { middleware: csrf() },
    trusted_proxies: "127.0.0.1/32",
  });
  const post = async (origin: string, more = {}) =>
    (await weir.send("/", { method: "POST", body: "a=1", headers: { host: "shop.test", origin, ...more } }))
      .status;
  expect(await post("http://shop.test")).toBe(200);
  expect(await post("http://other.test")).toBe(403);
  expect(await post("https://shop.test", { "x-forwarded-proto": "https" })).toBe(200);
});

it("zValidator reads a body, and the host still gets the client's bytes", async () => {
  const app = await backend();
  const middleware = zValidator("json", z.object({ n: z.number() }));
  const weir = await proxyTo(app, { route: { middleware, max_replay_body: 20 } });
  const post = (body: string) =>
    weir.send("/", { method: "POST", body, headers: { "content-type": "application/json" } });
  expect((await post('{ "n": "1" }')).status).toBe(400);
  expect((await post('{ "n": 1.0 }')).status).toBe(200);
  expect((await post('{ "n": 1 }'.padEnd(21))).cause).toBe("request_too_large");
  expect(app.seen.map(({ body }) => String(body))).toEqual(['{ "n": 1.0 }']);
});

it("bodyLimit, cors and etag work together, and the host's Vary survives", async () => {
  const app = await backend((reply, { body }) => reply.writeHead(200, { vary: "cookie" }).end(`got ${body}`));
  const middleware = [cors({ origin: "https://shop.test" }), bodyLimit({ maxSize: 4 }), etag()];
  const weir = await proxyTo(app, { route: { middleware } });
  const post = (body: string) =>
    weir.send("/", { method: "POST", body, headers: { "transfer-encoding": "chunked" } });
  expect((await post("1234")).text).toBe("got 1234");
  expect((await post("12345")).status).toBe(413);
  const { headers, text } = await weir.send();
  expect([text, headers.vary]).toEqual(["got ", "cookie, Origin"]);
  expect((await weir.send("/", { headers: { "if-none-match": headers.etag } })).status).toBe(304);
  await expect.poll(() => weir.metric("weir_held_bytes")).toBe(0);
});

it("timeout answers first, and the host's connection is freed", async () => {
  const app = await holdingBackend();
  const weir = await proxyTo(app, { route: { middleware: timeout(20) } });
  expect((await weir.send()).status).toBe(504);
  expect((await weir.ended()).attempts.map(({ cause }) => cause)).toEqual(["abandoned"]);
  await expect.poll(() => app.sockets.size).toBe(0);
});
