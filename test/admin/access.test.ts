import { describe, expect, it } from "vitest";
import { checkAccess } from "../../gateway/admin/access.ts";
import { adminApp, trustedOnly } from "../../gateway/admin/app.ts";
import { parseConfig } from "../../gateway/config/parse.ts";
import { gateway } from "../support/gateway.ts";
import { api, STRANGER, TOKEN, useToken } from "./support.ts";

const OPEN = [
  "/",
  "/healthz",
  "/ready",
  "/metrics",
  "/api/status",
  "/api/upstreams",
  "/api/events",
  "/api/traffic",
];
const GUARDED = [
  ...["requests", "requests/x", "recent", "tap", "config", "mirrors"].map((name) => ["GET", `/api/${name}`]),
  ["DELETE", "/api/requests?route=main"],
  ["POST", "/api/reload"],
  ["POST", "/api/try"],
  ["POST", "/api/splits/restore?upstream=app"],
  ["POST", "/api/mirrors/reset"],
];
const BEARER = { authorization: `Bearer ${TOKEN}` };
const plain = (rest = {}) => gateway({ routes: [{ name: "main", respond: {} }], ...rest });

describe("the admin port's access rules", () => {
  it("gives a stranger health and statistics, and nothing else", async () => {
    const weir = await plain();
    for (const path of OPEN) expect((await api(weir, path, { headers: STRANGER })).status, path).toBe(200);
    for (const [method, path = ""] of GUARDED) {
      const { status, headers, json } = await api(weir, path, { method, headers: STRANGER });
      expect([status, headers["www-authenticate"]], path).toEqual([401, 'Bearer realm="weir"']);
      expect(json.detail).toMatch(/came through a proxy.*WEIR_ADMIN_TOKEN/);
    }
  });

  it("takes the token from a stranger, and names a wrong one", async () => {
    useToken();
    const weir = await plain();
    expect((await api(weir, "/api/config", { headers: { ...STRANGER, ...BEARER } })).status).toBe(200);
    const wrong = await api(weir, "/api/config", { headers: { ...STRANGER, authorization: "Bearer nope" } });
    expect([wrong.status, wrong.json.detail]).toEqual([401, "the admin token is wrong"]);
  });

  it.each([
    ["127.0.0.1", 200],
    ["::1", 200],
    ["::ffff:127.0.0.1", 200],
    ["172.18.0.1", 401],
    ["::ffff:10.0.0.1", 401],
    [undefined, 401],
  ])("answers a peer at %s with %i", async (remoteAddress, status) => {
    const app = adminApp()
      .use(checkAccess(TOKEN, []))
      .get("/", trustedOnly, (c) => c.text("secret"));
    const incoming = { method: "GET", headers: { host: "localhost:9901" }, socket: { remoteAddress } };
    expect((await app.request("/", {}, { incoming })).status).toBe(status);
  });

  it("puts a random token in the link only off loopback, and nowhere in the API", async () => {
    useToken("");
    expect((await plain()).eventsOf("listening")).toMatchObject([
      { admin: expect.not.stringContaining("#") },
    ]);

    const weir = await plain({ admin: "0.0.0.0:0" });
    const [, token = ""] = /#token=([\w-]{32})"/.exec(JSON.stringify(weir.eventsOf("listening"))) ?? [];
    const headers = { ...STRANGER, authorization: `Bearer ${token}` };
    expect((await api(weir, "/api/config", { headers })).status).toBe(200);
    for (const path of [...OPEN, "/api/config"]) expect((await api(weir, path)).text).not.toContain(token);
  });

  it("never prints a token that it was given", async () => {
    useToken();
    const weir = await plain({ admin: "0.0.0.0:0" });
    expect(weir.eventsOf("listening")).toMatchObject([
      { admin: weir.adminUrl.replace("127.0.0.1", "localhost") },
    ]);
  });

  it("refuses other origins, but lets their links open the console", async () => {
    const weir = await plain();
    const others = [
      { origin: "https://other.example" },
      { origin: "null" },
      { origin: "http://127.0.0.1:1" },
      { "sec-fetch-site": "same-site" },
    ];
    for (const headers of others) {
      for (const [method, path = ""] of [
        ["GET", "/metrics"],
        ["OPTIONS", "/api/config"],
        ["POST", "/api/reload"],
        ["POST", "/api/token"],
        ["POST", "/api/connect"],
      ]) {
        const reply = await api(weir, path, { method, headers });
        expect([reply.status, reply.headers["access-control-allow-origin"]]).toEqual([403, undefined]);
      }
    }
    const link = { "sec-fetch-site": "cross-site", "sec-fetch-dest": "document" };
    expect((await api(weir, "/", { headers: link })).status).toBe(200);
    expect((await api(weir, "/api/reload", { method: "POST", headers: link })).status).toBe(403);
    expect((await api(weir, "/api/config", { headers: { origin: weir.adminUrl } })).status).toBe(200);
  });

  it("shows nothing to a page under a DNS name, yet lets Prometheus use one", async () => {
    useToken();
    const weir = await plain();
    const program = { host: "weir.example:9901" };
    const page = { ...program, "accept-language": "en" };
    const statuses = (path: string) =>
      Promise.all(
        [program, page, { ...page, ...BEARER }].map(
          async (headers) => (await api(weir, path, { headers })).status,
        ),
      );
    expect(await statuses("/metrics")).toEqual([200, 401, 200]);
    expect(await statuses("/api/config")).toEqual([401, 401, 200]);
    expect(await statuses("/")).toEqual([200, 200, 200]);
  });

  it.each([
    ["as it is", []],
    [
      "with every mark of a proxy removed",
      ["x-request-id", "x-forwarded-for", "x-forwarded-host", "x-forwarded-proto"],
    ],
  ])("does not trust what its own listener relays %s", async (_, remove) => {
    const weir = await plain();
    await weir.running.apply(
      parseConfig({
        listen: "127.0.0.1:0",
        admin: "127.0.0.1:0",
        upstreams: { self: { hosts: [weir.adminUrl] } },
        routes: [{ upstream: "self", request_headers: { remove } }],
      }),
    );
    expect((await weir.send("/metrics")).status).toBe(200);
    expect((await weir.send("/api/config")).status).toBe(401);
    expect((await weir.send("/api/reload", { method: "POST" })).status).toBe(401);
    expect((await api(weir, "/api/config")).status).toBe(200);
  });

  it("keeps the words of an error from strangers", async () => {
    const weir = await plain();
    weir.running.services.records.events.emit({ type: "config_rejected", error: "line 3: hunter2" });
    expect((await api(weir, "/api/events")).text).toContain("hunter2");
    const { text, json } = await api(weir, "/api/events", { headers: STRANGER });
    expect(json.events[0].type).toBe("config_rejected");
    expect(text).not.toContain("hunter2");
  });
});
