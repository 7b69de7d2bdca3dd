import { describe, expect, it } from "vitest";
import { backend } from "../support/backend.ts";
import { proxyTo } from "../support/gateway.ts";
import { backgroundFetchesOf, cached, heldBackend, times } from "./support.ts";

describe("freshness", () => {
  it("answers from memory until the ttl runs out, and says so", async () => {
    const { weir, get } = await cached({ ttl: "10s" });
    expect((await weir.send()).headers["cache-status"]).toBe("weir; fwd=miss");
    await weir.clock.advance(9999);
    expect(await weir.send()).toMatchObject({
      text: "reply 1",
      headers: { age: "9", "cache-status": "weir; hit; ttl=0" },
    });
    await weir.clock.advance(1);
    expect(await get()).toBe("reply 2");

    await weir.ended(3);
    expect(weir.exchanges.map(({ cache, attempts }) => [cache, attempts.length])).toEqual([
      ["miss", 1],
      ["hit", 0],
      ["miss", 1],
    ]);
    expect(await weir.metric("weir_cache_requests_total", { route: "main", result: "hit" })).toBe(1);
    expect(await weir.metric("weir_attempts_total")).toBe(2);
    expect(await weir.metric("weir_cache_entries")).toBe(1);
  });

  it.each([
    [{ "cache-control": "max-age=5" }],
    [{ "cache-control": "Max-Age=5, must-revalidate" }],
    [{ "cache-control": "max-age=100, s-maxage=5" }],
    [{ "cache-control": "max-age=25", age: "20" }],
    [{ "cache-control": "max-age=25", age: "20 , 0" }],
    [{ "cache-control": "max-age=5", age: "-20" }],
    [{ "cache-control": "max-age=5, proxy-revalidate" }],
    [{ "cache-control": "max-age=100, max-age=5" }],
    [{ "cache-control": 'note="a, s-maxage=100, b", max-age="5"' }],
    [{ "cache-control": "max-age=5", expires: "0" }],
    [{ "cache-control": "max-age=64", date: "Wed, 31 Dec 2025 23:59:00 GMT" }],
    [{ "cache-control": "max-age=100", "cdn-cache-control": "max-age=5" }],
    [{ "cache-control": "max-age=5", "cdn-cache-control": "max-age=100" }],
    [{ "surrogate-control": "max-age=5" }],
    [{ date: "Thu, 01 Jan 2026 00:00:00 GMT", expires: "Thu, 01 Jan 2026 00:00:05 GMT" }],
    [{ date: "Thu, 01 Jan 2026 01:00:00 GMT", expires: "Thu Jan  1 01:00:05 2026" }],
    [{ date: "1", expires: "Thursday, 01-Jan-26 00:00:05 GMT" }],
  ])("lets the upstream's %j outrank the ttl", async (headers) => {
    const { weir, get } = await cached({ ttl: "1h" }, headers);
    await get();
    await weir.clock.advance(4999);
    expect(await get()).toBe("reply 1");
    await weir.clock.advance(1);
    expect(await get()).toBe("reply 2");
  });

  it.each([
    [{ "cache-control": "no-store" }, "no-store"],
    [{ "cache-control": "max-age=60, PRIVATE" }, "private"],
    [{ "cache-control": 'private="", max-age=60' }, "private"],
    [{ "cache-control": "no-cache" }, "no-lifetime"],
    [{ "cache-control": "max-age=soon" }, "no-lifetime"],
    [{ pragma: "no-cache" }, "no-lifetime"],
    [{ expires: "0" }, "no-lifetime"],
    [{ expires: "3600" }, "no-lifetime"],
    [{ expires: "" }, "no-lifetime"],
    [{ expires: "2099-01-01T00:00:00Z" }, "no-lifetime"],
    [{ expires: ["Thu, 01 Jan 2099 00:00:00 GMT", "0"] }, "no-lifetime"],
    [{ date: "Thu, 01 Jan 2015 00:00:00 GMT", expires: "Thu, 01 Jan 2015 00:00:05 GMT" }, "no-lifetime"],
    [{ "cache-control": "max-age=60s" }, "no-lifetime"],
    [{ "cache-control": "max-age=-60" }, "no-lifetime"],
    [{ "cache-control": "max-age=60, s-maxage" }, "no-lifetime"],
    [{ "cache-control": "max-age=60", age: "99999999999999999999" }, "no-lifetime"],
    [{ "cache-control": 'max-age=60, note="open, private' }, "private"],
    [{ "cache-control": "max-age=600", "cdn-cache-control": "private" }, "private"],
    [{ "cache-control": "max-age=600", "cdn-cache-control": "no-store" }, "no-store"],
    [{ "cache-control": "max-age=600", "cdn-cache-control": "no-cache" }, "no-lifetime"],
    [{ "cache-control": "no-store", "cdn-cache-control": "max-age=600" }, "no-store"],
    [{ "cache-control": "max-age=600", "surrogate-control": "no-store" }, "no-store"],
    [{ "x-api-key": "abc" }, "sets-credentials"],
    [{ vary: "accept, *" }, "vary"],
    [{ "content-type": "text/event-stream" }, "stream"],
    [{ "cache-control": "public, max-age=60", "set-cookie": "id=1" }, "sets-credentials"],
    [{ "x-csrf-token": "abc" }, "sets-credentials"],
  ])("does not store a reply with %j", async (headers, detail) => {
    const { weir, get } = await cached({ ttl: "1h" }, headers);
    expect((await weir.send()).headers["cache-status"]).toBe(`weir; fwd=miss; detail=${detail}`);
    expect(await get()).toBe("reply 2");
  });

  it.each([
    "x-cache-key",
    "x-true-cache-key",
    "surrogate-key",
    "x-partition-key",
    "x-next-token",
    "signature",
  ])("stores a reply with %s, which is no credential", async (name) => {
    const { get } = await cached({ ttl: "1h" }, { [name]: "abc" });
    expect([await get(), await get()]).toEqual(["reply 1", "reply 1"]);
  });

  it.each([
    [{ "cache-control": "max-age=10" }, "3"],
    [{}, "0"],
  ])("with %j, gives a reply that took 3 s an age of %s", async (headers, age) => {
    const app = await heldBackend();
    const weir = await proxyTo(app, { route: { cache: { ttl: "1s" } } });
    const first = weir.send();
    const reply = await app.reply();
    await weir.clock.advance(3000);
    reply.writeHead(200, headers).end();
    await first;
    expect((await weir.send()).headers.age).toBe(age);
  });

  it("serves nothing stale that a CDN may not", async () => {
    const { weir, get, state } = await cached(
      { ttl: "1s", stale_if_error: "1h" },
      { "cdn-cache-control": "must-revalidate" },
    );
    await get();
    state.status = 503;
    await weir.clock.advance(1000);
    expect((await weir.send()).status).toBe(503);
  });

  it.each([
    [404, "reply 1"],
    [302, "reply 2"],
    [403, "reply 2"],
    [501, "reply 2"],
  ])("after a %i under ttl, gives %s", async (status, second) => {
    const { get, state } = await cached({ ttl: "1h" });
    state.status = status;
    await get();
    expect(await get()).toBe(second);
  });

  it.each([
    [{ "cache-control": "no-cache" }],
    [{ "cache-control": "no-store" }],
    [{ "cache-control": "max-age=0" }],
    [{ "cache-control": "min-fresh=11" }],
    [{ pragma: "no-cache" }],
    [{ range: "bytes=0-1" }],
  ])("goes to the upstream for a client that says %j", async (headers) => {
    const { get } = await cached({ ttl: "10s" });
    await get();
    expect(await get(headers)).toBe("reply 2");
  });

  it("answers only-if-cached without the upstream", async () => {
    const { weir, app } = await cached({ ttl: "10s" });
    expect((await weir.send("/", { headers: { "cache-control": "only-if-cached" } })).status).toBe(504);
    expect(app.seen).toEqual([]);
  });

  it("answers HEAD from a stored GET, and never GET from a HEAD", async () => {
    const { weir, app, get } = await cached({ ttl: "10s" });
    await weir.send("/", { method: "HEAD" });
    expect(await get()).toBe("reply 2");
    expect(await weir.send("/", { method: "HEAD" })).toMatchObject({
      text: "",
      headers: { "content-length": "7" },
    });
    expect(app.seen).toHaveLength(2);
  });
});

describe("revalidation", () => {
  async function tagged(onNotModified: object = {}) {
    const app = await backend((reply, { headers }, nth) =>
      headers["if-none-match"] === '"v1"'
        ? reply.writeHead(304, { "x-version": nth, ...onNotModified }).end()
        : reply.writeHead(200, { etag: '"v1"', "x-version": nth }).end("body"),
    );
    const weir = await proxyTo(app, { route: { cache: { ttl: "10s" } } });
    await weir.send();
    return { app, weir };
  }

  it("renews a stale reply with a 304, headers and all", async () => {
    const { app, weir } = await tagged();
    await weir.clock.advance(10_000);
    expect(await weir.send("/", { headers: { "if-none-match": '"other"' } })).toMatchObject({
      status: 200,
      text: "body",
      headers: { "x-version": "2", "cache-status": "weir; fwd=stale; fwd-status=304" },
    });
    expect(await weir.send()).toMatchObject({ text: "body", headers: { "x-version": "2", age: "0" } });
    expect(app.seen).toHaveLength(2);
    expect((await weir.ended(2)).cache).toBe("revalidated");
  });

  it("answers a client's own validator with a 304", async () => {
    const { app, weir } = await tagged();
    expect(await weir.send("/", { headers: { "if-none-match": '"v0", W/"v1"' } })).toMatchObject({
      status: 304,
      headers: { etag: '"v1"' },
    });
    expect(app.seen).toHaveLength(1);
  });

  it.each([
    ["Thu, 01 Jan 2015 00:00:00 GMT", 304],
    ["Wed, 31 Dec 2014 23:59:59 GMT", 200],
    ["3600", 200],
  ])("answers If-Modified-Since: %s with a %i", async (since, status) => {
    const { weir, get } = await cached({ ttl: "1h" }, { "last-modified": "Thu, 01 Jan 2015 00:00:00 GMT" });
    await get();
    expect((await weir.send("/", { headers: { "if-modified-since": since } })).status).toBe(status);
  });

  it("does not renew a reply with a 304 that names another version", async () => {
    const { weir } = await tagged({ etag: '"v2"' });
    await weir.clock.advance(10_000);
    await weir.send();
    expect((await weir.send()).headers["cache-status"]).toBe("weir; fwd=miss");
  });

  it("drops a reply that a HEAD shows to be outdated", async () => {
    const { weir, get } = await cached({ ttl: "1h" }, ({ method }) => ({ etag: `"${method}"` }));
    await get();
    await weir.send("/", { method: "HEAD", headers: { "cache-control": "no-cache" } });
    expect(await get()).toBe("reply 3");
  });

  it("gives a cookie that comes with a 304 to that client alone", async () => {
    const { weir } = await tagged({ "set-cookie": "id=1" });
    await weir.clock.advance(10_000);
    expect(await weir.send()).toMatchObject({ text: "body", headers: { "set-cookie": ["id=1"] } });
    expect((await weir.send()).headers["set-cookie"]).toBeUndefined();
  });

  it("serves a stale reply while one refresh runs, and counts that attempt once", async () => {
    const app = await heldBackend();
    const weir = await proxyTo(app, { route: { cache: { ttl: "1s", stale_while_revalidate: "5s" } } });
    const backgroundFetches = backgroundFetchesOf(weir);
    const first = weir.send();
    (await app.reply(1)).end("old");
    await first;
    await weir.clock.advance(5999);
    expect((await Promise.all(times(5, () => weir.send()))).map(({ text }) => text)).toEqual(
      times(5, () => "old"),
    );

    (await app.reply(2)).end("new");
    await expect.poll(() => backgroundFetches.length).toBe(1);
    expect((await weir.send()).text).toBe("new");
    expect(app.seen).toHaveLength(2);
    expect(await weir.metric("weir_attempts_total", { result: "ok" })).toBe(2);
    expect(await weir.metric("weir_cache_requests_total", { result: "stale" })).toBe(5);

    await weir.clock.advance(6000);
    const late = weir.send();
    (await app.reply(3)).end("newer");
    expect((await late).text).toBe("newer");
  });
});

describe("bounds", () => {
  it("evicts the least recently used to stay within its size", async () => {
    const app = await backend((reply) => reply.end(Buffer.alloc(10_000)));
    const weir = await proxyTo(app, { route: { cache: { ttl: "1h" } }, cache: { max_size: "25kB" } });
    for (const path of ["/a", "/b", "/a", "/c", "/a", "/b"]) await weir.send(path);
    expect(app.seen.map(({ url }) => url)).toEqual(["/a", "/b", "/c", "/b"]);
    expect(await weir.metric("weir_cache_evictions_total")).toBe(2);
    expect(await weir.metric("weir_cache_bytes")).toSatisfy(
      (bytes: number) => bytes > 20_000 && bytes <= 25_000,
    );
  });

  it.each([
    [1000, 1],
    [1001, 2],
  ])(
    "passes a body of %i bytes whole, with max_body 1000, in %i upstream requests",
    async (bytes, requests) => {
      const app = await backend((reply) => reply.write(Buffer.alloc(bytes), () => reply.end()));
      const weir = await proxyTo(app, { route: { cache: { ttl: "1h", max_body: 1000 } } });
      for (const _ of [1, 2]) expect((await weir.send()).body).toHaveLength(bytes);
      expect(app.seen).toHaveLength(requests);
      expect(await weir.metric("weir_held_bytes")).toBe(0);
    },
  );

  it("keeps at most 32 variants of a URL", async () => {
    const { weir, get } = await cached({ ttl: "1h" }, { vary: "x-shape" });
    for (let shape = 0; shape < 35; shape++) await get({ "x-shape": String(shape) });
    expect(await weir.metric("weir_cache_entries")).toBe(32);
  });
});
