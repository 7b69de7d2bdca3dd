/** What holds for every kind of `auth`. */
import { once } from "node:events";
import { createServer } from "node:http";
import { describe, expect, it, onTestFinished } from "vitest";
import { WebSocket, WebSocketServer } from "ws";
import { configOf, holdingBackend, http2, send2 } from "../server/support.ts";
import { backend, rawBackend, serve } from "../support/backend.ts";
import { dial } from "../support/client.ts";
import { gateway, proxyTo } from "../support/gateway.ts";
import { guard, METHODS } from "./support.ts";

const lines = (headers: object) =>
  Object.entries(headers)
    .map(([name, value]) => `${name}: ${value}\r\n`)
    .join("");

describe.each(METHODS)("%s", (method) => {
  it("refuses strangers on HTTP/1.1, HTTP/2 and gRPC, and names those it lets in", async () => {
    const [app, { auth, upstreams, ann }] = await Promise.all([backend(), guard(method)]);
    const listeners = [{ address: "127.0.0.1:0", http2: { prior_knowledge: true } }];
    const weir = await proxyTo(app, { route: { auth }, upstreams, listeners });
    const session = await http2(weir.url);
    expect((await weir.send("/", { headers: { "user-agent": "ann" } })).status).toBe(401);
    expect((await send2(session, { "user-agent": "ann" })).status).toBe(401);
    const call = await send2(session, { ":method": "POST", "content-type": "application/grpc" }, "");
    expect(call.headers["grpc-status"]).toBe("16");
    expect(app.seen).toEqual([]);

    expect((await weir.send("/", { headers: ann })).status).toBe(200);
    expect((await send2(session, { ":method": "POST", ...ann }, "an order")).status).toBe(200);
    expect(app.seen.map(({ headers, body }) => `${headers["x-user"]} ${body}`)).toEqual([
      "ann ",
      "ann an order",
    ]);
    await weir.send("/", { headers: { "user-agent": "ann" } });
    await weir.ended(6);
    expect(await weir.metric("weir_auth_decisions_total", { route: "main", result: "allowed" })).toBe(2);
    expect(await weir.metric("weir_auth_decisions_total")).toBe(6);
    expect(await weir.metric("weir_caller_requests_total", { caller: "ann", code: 200 })).toBe(1);
    expect(await weir.metric("weir_caller_requests_total", { caller: "(none)", code: 401 })).toBe(3);
    expect(await weir.metric("weir_caller_requests_total", { caller: "ann", code: 401 })).toBeUndefined();
  });

  it("guards WebSocket upgrades", async () => {
    const server = createServer();
    new WebSocketServer({ server }).on("connection", (socket, { headers }) =>
      socket.send(`${headers["x-user"]}`),
    );
    const [app, { auth, upstreams, ann }] = await Promise.all([serve(server), guard(method)]);
    const weir = await proxyTo(app, { route: { auth }, upstreams });
    const [error] = await once(new WebSocket(weir.url, { headers: { "x-user": "root" } }), "error");
    expect([error.message, app.sockets.size]).toEqual([expect.stringContaining("401"), 0]);
    const socket = new WebSocket(weir.url, { headers: { ...ann, "x-user": "root" } });
    onTestFinished(() => socket.terminate());
    expect(String((await once(socket, "message"))[0])).toBe("ann");
  });

  it("lets no stranger in and turns no caller away while reloads go on", async () => {
    const [app, { auth, upstreams, ann }] = await Promise.all([backend(), guard(method)]);
    const config = (edition: number) => ({
      upstreams: { app: { hosts: app.address }, ...upstreams },
      routes: [{ name: `edition-${edition}`, upstream: "app", auth }],
    });
    const weir = await gateway(config(0));
    for (let edition = 1; edition <= 8; edition++) {
      const [caller, stranger] = await Promise.all([
        weir.send("/", { headers: ann }),
        weir.send(),
        weir.running.apply(configOf(config(edition))),
      ]);
      expect([caller.status, stranger.status]).toEqual([200, 401]);
    }
    expect(app.seen).toHaveLength(8);
  });

  it.each(["/guarded", "/open"])(
    "takes no identity from a client at %s, however it is spelled",
    async (path) => {
      const app = await rawBackend(() => {});
      let received = "";
      app.server.on("connection", (socket) => socket.on("data", (chunk) => (received += chunk)));
      const { auth, upstreams, ann } = await guard(method);
      const weir = await gateway({
        trusted_proxies: ["127.0.0.0/8"],
        upstreams: { app: { hosts: app.address }, ...upstreams },
        routes: [{ match: { prefix: "/guarded" }, upstream: "app", auth }, { upstream: "app" }],
      });
      const forged = "X-User: root\r\nx-user: root\r\nX_User: root\r\nx.user: root\r\n";
      (await dial(weir.url)).write(
        `POST ${path} HTTP/1.1\r\nHost: a\r\n${lines(ann)}${forged}Transfer-Encoding: chunked\r\n\r\n` +
          `1\r\na\r\n0\r\n${forged}x-sum: 1\r\n\r\n`,
      );
      await expect.poll(() => received).toContain("x-sum: 1\r\n\r\n");
      expect(received.match(/x.user: \w+/gi) ?? []).toEqual(path === "/open" ? [] : ["x-user: ann"]);
    },
  );

  it("passes the identity on although the client lists it in Connection", async () => {
    const [app, { auth, upstreams, ann }] = await Promise.all([backend(), guard(method)]);
    const weir = await proxyTo(app, { route: { auth }, upstreams });
    await weir.send("/", { headers: { ...ann, connection: "x-user" } });
    expect(app.seen[0]?.headers["x-user"]).toBe("ann");
  });

  it("cannot be walked past by another spelling of the path", async () => {
    const [app, { auth, upstreams }] = await Promise.all([backend(), guard(method)]);
    const weir = await gateway({
      upstreams: { app: { hosts: app.address }, ...upstreams },
      routes: [{ match: { prefix: "/admin" }, upstream: "app", auth }, { upstream: "app" }],
    });
    for (const path of ["/%61dmin", "/ADMIN", "//admin", "/x/../admin", "/admin;a", "/admin%2Fx"])
      expect([400, 401], path).toContain((await weir.send(path)).status);
    expect(app.seen).toEqual([]);
  });

  it("comes after the preflight, and before the mirror and the fallback", async () => {
    const [app, { auth, upstreams }] = await Promise.all([backend(), guard(method)]);
    const origin = "https://shop.test";
    const weir = await proxyTo(app, {
      route: { auth, cors: { origins: origin }, mirror: "app", fallback: { respond: {}, on: "4xx" } },
      upstreams,
    });
    const preflight = { method: "OPTIONS", headers: { origin, "access-control-request-method": "PUT" } };
    expect((await weir.send("/", preflight)).status).toBe(200);
    const { status, headers } = await weir.send("/", { headers: { origin } });
    expect([status, headers["access-control-allow-origin"], app.seen]).toEqual([401, origin, []]);
  });

  it("counts strangers against their address, and only callers against the rest", async () => {
    const [app, { auth, upstreams, ann, bob }] = await Promise.all([backend(), guard(method)]);
    const rate_limit = Object.entries({ ip: 6, caller: 1, route: 2 }).map(([by, requests]) => ({
      by,
      requests,
      per: "1h",
    }));
    const weir = await proxyTo(app, { route: { auth, rate_limit }, upstreams });
    const statuses: unknown[] = [];
    for (const headers of [{}, {}, {}, ann, ann, bob, {}])
      statuses.push((await weir.send("/", { headers })).status);
    expect(statuses).toEqual([401, 401, 401, 200, 429, 200, 429]);
    await weir.ended(7);
    const verdicts = (limit: string, result: string) =>
      weir.metric("weir_rate_limit_decisions_total", { limit, result });
    expect([await verdicts("ip", "admitted"), await verdicts("caller", "refused")]).toEqual([6, 1]);
  });

  it("shares no fresh, stale or coalesced reply between identities", async () => {
    const [app, { auth, upstreams, ann, bob }] = await Promise.all([holdingBackend(), guard(method)]);
    // Nothing in the request that the host gets tells the two apart.
    const request_headers = { remove: ["x-user", "x-badge"] };
    const cache = { ttl: "1s", stale_if_error: "1h" };
    const weir = await proxyTo(app, { route: { auth, cache, request_headers }, upstreams });
    const first = weir.send("/", { headers: ann });
    const annsFetch = await app.held(1);
    const second = weir.send("/", { headers: bob });
    (await app.held(2)).writeHead(500).end();
    annsFetch.writeHead(200, { "cache-control": "public" }).end("for ann");
    expect([(await first).text, (await second).status]).toEqual(["for ann", 500]);
    expect((await weir.send("/", { headers: ann })).headers["cache-status"]).toContain("hit");
    expect((await weir.send()).status).toBe(401);

    await app.close();
    expect((await weir.send("/", { headers: bob })).status).toBe(502);
    await weir.clock.advance(2000);
    expect((await weir.send("/", { headers: ann })).text).toBe("for ann");
    expect((await weir.send("/", { headers: bob })).status).toBeGreaterThan(500);
  });
});
