import { createHash, randomBytes } from "node:crypto";
import { once } from "node:events";
import { Agent, request } from "node:http";
import { describe, expect, it, onTestFinished } from "vitest";
import { ownAddress } from "../../gateway/envoy/engine/dialect.ts";
import { backend, deadAddress, rawBackend } from "../support/backend.ts";
import { dial } from "../support/client.ts";
import { seeded } from "../support/clock.ts";
import { proxyTo } from "../support/gateway.ts";
import { mirrored } from "./support.ts";

const HEALTHY = { production: 200, staging: 200 };
const results = ({ copies }) => copies.map(({ result }) => result);

describe("a copy", () => {
  it("is the same request with a mark", async () => {
    const weir = await mirrored(HEALTHY);
    await weir.send("/a%2Fb?x=1&x=2", { headers: { "X-Mixed": "Case" } });
    await expect.poll(() => results(weir)).toEqual(["answered"]);
    const [[original], [copy]] = [weir.production.seen, weir.staging.seen];
    expect(copy.url).toBe("/a%2Fb?x=1&x=2");
    expect(copy.headers).toEqual({ ...original.headers, "x-weir-mirror": "1" });
    expect(original.headers["x-weir-mirror"]).toBeUndefined();
  });

  it.each([
    ["with a length", {}],
    ["chunked", { "transfer-encoding": "chunked" }],
  ])("has the whole of a body sent %s", async (_, headers) => {
    const weir = await mirrored(HEALTHY);
    const body = randomBytes(10_000);
    await weir.send("/", { method: "POST", body, headers });
    await expect.poll(() => results(weir)).toEqual(["answered"]);
    expect([weir.production.seen[0].body, weir.staging.seen[0].body]).toEqual([body, body]);
    await expect.poll(() => weir.metric("weir_held_bytes")).toBe(0);
  });

  it("takes its own Host and header edits, and leaves production's alone", async () => {
    const headers = { remove: "authorization", set: { "x-env": "staging" } };
    const weir = await mirrored(HEALTHY, { host: "staging.test", headers });
    await weir.send("/", { headers: { host: "shop.test", authorization: "Bearer live" } });
    await expect.poll(() => results(weir)).toEqual(["answered"]);
    expect(weir.staging.seen[0].headers).toMatchObject({
      host: "staging.test",
      "x-env": "staging",
      "x-weir-mirror": "1",
    });
    expect(weir.staging.seen[0].headers.authorization).toBeUndefined();
    expect(weir.production.seen[0].headers).toMatchObject({
      host: "shop.test",
      authorization: "Bearer live",
    });
  });

  it.each([
    ["shop.test", "shop.test-shadow"],
    ["shop.test:8080", "shop.test-shadow:8080"],
  ])("turns Host %s into %s with a suffix", async (host, expected) => {
    const weir = await mirrored(HEALTHY, { host_suffix: "-shadow" });
    await weir.send("/", { headers: { host } });
    await expect.poll(() => weir.staging.seen[0]?.headers.host).toBe(expected);
  });

  it("goes to the upstream that a header names, if there is one", async () => {
    const weir = await mirrored(HEALTHY, { upstream: undefined, upstream_header: "x-copy-to" });
    for (const headers of [{}, { "x-copy-to": "nowhere" }, { "x-copy-to": "staging" }]) {
      expect((await weir.send("/", { headers })).status).toBe(200);
    }
    await expect.poll(() => weir.copies.map(({ upstream }) => upstream)).toEqual(["staging"]);
    await weir.ended(3);
    expect(weir.exchanges.map(({ mirrors }) => mirrors)).toEqual([undefined, undefined, ["staging"]]);
  });

  it("is sent once, however often production is tried", async () => {
    const production = (reply, _, nth) => reply.writeHead(nth < 3 ? 503 : 200).end();
    const weir = await mirrored({ production, staging: 200 }, {}, { route: { retry: { retries: 2 } } });
    expect((await weir.send()).status).toBe(200);
    await expect.poll(() => results(weir)).toEqual(["answered"]);
    expect([weir.production.seen.length, weir.staging.seen.length]).toEqual([3, 1]);
  });
});

describe("which requests are copied", () => {
  it("follows the percentage and the methods", async () => {
    const [production, staging] = [await backend(), await backend()];
    const weir = await proxyTo(
      production,
      {
        upstreams: { staging: { hosts: staging.address } },
        route: { mirror: { upstream: "staging", percent: 25, methods: "GET" } },
      },
      { random: seeded(7) },
    );
    for (let n = 0; n < 200; n++) await weir.send("/", { method: n % 5 === 0 ? "DELETE" : "GET" });
    await weir.ended(200);
    const chosen = weir.exchanges.filter(({ mirrors }) => mirrors);
    expect(chosen.length).toBeGreaterThan(25);
    expect(chosen.length).toBeLessThan(55);
    await expect.poll(() => staging.seen.map(({ method }) => method)).toEqual(chosen.map(() => "GET"));
  });

  it("drops the copy of a body too large to hold, which production gets whole", async () => {
    const weir = await mirrored(HEALTHY, {}, { route: { max_replay_body: "64KiB" } });
    const body = randomBytes(3_000_000);
    await weir.send("/", { method: "PUT", body, headers: { "transfer-encoding": "chunked" } });
    const digest = (bytes) => createHash("sha256").update(bytes).digest("hex");
    expect(digest(weir.production.seen[0].body)).toBe(digest(body));
    await expect.poll(() => results(weir)).toEqual(["dropped_body"]);
    expect(weir.staging.sockets.size).toBe(0);
  });

  it("sends staging nothing of an upload that the client gave up", async () => {
    const weir = await mirrored(HEALTHY);
    const client = await dial(weir.url);
    client.write("POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 100\r\n\r\nhalf");
    await expect.poll(() => weir.production.sockets.size).toBe(1);
    client.socket.destroy();
    await expect.poll(() => results(weir)).toEqual(["dropped_body"]);
    expect(weir.staging.sockets.size).toBe(0);
  });

  it("leaves out WebSocket handshakes", async () => {
    const weir = await mirrored(HEALTHY);
    const headers = { connection: "upgrade", upgrade: "websocket" };
    const [reply] = await once(request(weir.url, { headers }).end(), "response");
    reply.resume();
    expect((await weir.ended()).mirrors).toBeUndefined();
  });

  it.each([
    ["weir", 2, { "x-weir-mirror": "1" }, "x-envoy-internal"],
    ["envoy", 1, { "x-envoy-internal": "true", "x-forwarded-for": ownAddress() }, "x-weir-mirror"],
  ])(
    "under %s's rules, marks copies and sends %i of 2 as the only host goes out",
    async (rules, copied, mark, other) => {
      const outlier = { consecutive_5xx: 1, max_ejection_percent: 100 };
      const weir = await mirrored({ production: 500, staging: 200 }, {}, { rules, upstream: { outlier } });
      expect([(await weir.send()).status, (await weir.send()).status]).toEqual([500, 503]);
      await weir.ended(2);
      expect(weir.exchanges.filter(({ mirrors }) => mirrors)).toHaveLength(copied);
      await expect.poll(() => weir.staging.seen).toHaveLength(copied);
      expect(weir.staging.seen[0].headers).toMatchObject(mark);
      expect(weir.staging.seen[0].headers[other]).toBeUndefined();
    },
  );
});

describe.each([false, true])("a broken mirror, with compare: %s", (compare) => {
  it("delays no request while it hangs; copies past the cap are dropped and counted", async () => {
    const weir = await mirrored(
      { production: 200, staging: () => {} },
      { max_in_flight: 10, timeout: "5s", compare },
    );
    const agent = new Agent({ keepAlive: true, maxSockets: 1 });
    onTestFinished(() => agent.destroy());
    // The clock stands still, so a request that waited for its copy would never end.
    for (let n = 0; n < 200; n++) expect((await weir.send("/", { agent })).status).toBe(200);
    expect(await weir.metric("weir_mirror_copies_total", { result: "dropped_busy" })).toBe(190);
    await expect.poll(() => weir.staging.seen.length).toBe(10);

    await weir.clock.advance(5000);
    expect(await weir.metric("weir_mirror_copies_total", { result: "failed" })).toBe(10);
    await expect.poll(() => weir.staging.sockets.size).toBe(0);
    expect(await weir.metric("weir_held_bytes")).toBe(0);
    await weir.send();
    await expect.poll(() => weir.staging.seen.length).toBe(11);
  });

  it("has its socket freed when it stalls in a body", async () => {
    const staging = (reply) => reply.writeHead(200, { "content-length": 100 }).write("part");
    const weir = await mirrored({ production: 200, staging }, { timeout: "5s", compare });
    await weir.send();
    await expect.poll(() => weir.staging.seen.length).toBe(1);
    await weir.clock.advance(5000);
    await expect.poll(() => results(weir)).toEqual(["failed"]);
    await expect.poll(() => weir.staging.sockets.size).toBe(0);
  });

  it.each([
    ["is dead", deadAddress],
    ["speaks no HTTP", async () => (await rawBackend((socket) => socket.end("nonsense\r\n\r\n"))).address],
    ["resets", async () => (await rawBackend((socket) => socket.resetAndDestroy())).address],
  ])("changes nothing for production when it %s", async (_, address) => {
    const weir = await proxyTo(await backend(), {
      upstreams: { staging: { hosts: await address() } },
      route: { mirror: { upstream: "staging", compare } },
    });
    expect((await weir.send("/", { method: "POST", body: "x" })).text).toBe("status 200");
    await expect.poll(() => results(weir)).toEqual(["failed"]);
    expect(await weir.ended()).toMatchObject({ cause: undefined, attempts: [{ upstream: "app" }] });
  });
});
