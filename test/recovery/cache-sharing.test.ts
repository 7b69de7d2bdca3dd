import { once } from "node:events";
import { text } from "node:stream/consumers";
import { describe, expect, it } from "vitest";
import { MAX_BODY_WAIT_MS } from "../../gateway/policies/cache/fill.ts";
import { proxyTo } from "../support/gateway.ts";
import { backgroundFetchesOf, heldBackend, inFlight, leaver, times } from "./support.ts";

async function setUp(route: object = {}) {
  const app = await heldBackend();
  const weir = await proxyTo(app, {
    route: { cache: { ttl: "10s" }, ...route },
    upstream: { outlier: false },
  });
  return { app, weir, backgroundFetches: backgroundFetchesOf(weir) };
}

describe("simultaneous misses", () => {
  it("make one upstream request for 200 clients", async () => {
    const { app, weir } = await setUp();
    const replies = Promise.all(times(200, () => weir.send()));
    await inFlight(weir, 200);
    (await app.reply()).end("shared");

    expect((await replies).map((reply) => reply.text)).toEqual(times(200, () => "shared"));
    expect(new Set((await replies).map(({ headers }) => headers["x-request-id"])).size).toBe(200);
    expect(app.seen).toHaveLength(1);
    await weir.ended(200);
    expect(await weir.metric("weir_cache_requests_total", { result: "shared" })).toBe(199);
    expect(await weir.metric("weir_attempts_total")).toBe(1);
  });

  it.each(["before the headers", "during the body"])("survive the first client leaving %s", async (when) => {
    const { app, weir, backgroundFetches } = await setUp();
    const leave = leaver(weir);
    const reply = await app.reply();
    const waiter = weir.send();
    await inFlight(weir, 2);
    if (when === "during the body") {
      reply.flushHeaders();
      await expect
        .poll(() => [...weir.running.services.records.inFlight][0]?.exchange.answeredAt)
        .toBeDefined();
    }
    leave();
    expect(await weir.ended(1)).toMatchObject({ cause: "client_closed", attempts: [] });
    reply.end("shared");

    expect((await waiter).text).toBe("shared");
    expect(backgroundFetches).toMatchObject([{ attempts: [{ status: 200, cause: undefined }] }]);
    expect(await weir.metric("weir_attempts_total")).toBe(1);
  });

  it.each([0, 2])(
    "stop the upstream request once the first client and %i others have left",
    async (others) => {
      const { app, weir } = await setUp();
      const leavers = [leaver(weir)];
      const closed = once(await app.reply(), "close");
      leavers.push(...times(others, () => leaver(weir)));
      await inFlight(weir, others + 1);
      for (const [index, leave] of leavers.entries()) {
        leave();
        await weir.ended(index + 1);
      }
      await closed;
      expect(await weir.metric("weir_attempts_total")).toBe(1);
      expect(await weir.metric("weir_attempts_total", { result: "client_closed" })).toBe(1);
    },
  );

  it.each([
    [200, { "cache-control": "private" }],
    [200, { "set-cookie": "id=1" }],
    [200, { "cache-control": "no-cache", etag: '"1"' }],
  ])("each ask for themselves after a %i with %j", async (status, headers) => {
    const { app, weir } = await setUp();
    const replies = Promise.all(times(4, () => weir.send()));
    await inFlight(weir, 4);
    (await app.reply(1)).writeHead(status, headers).end("1");
    // All three are at the upstream before any is answered, so they did not queue up again.
    await app.reply(4);
    for (const nth of [2, 3, 4]) (await app.reply(nth)).writeHead(status, headers).end(String(nth));
    expect((await replies).map((reply) => reply.text).sort()).toEqual(["1", "2", "3", "4"]);
  });

  it("make one more request after a 5xx, since it may have been the first client's doing", async () => {
    const { app, weir } = await setUp();
    const replies = Promise.all(times(20, () => weir.send()));
    await inFlight(weir, 20);
    (await app.reply(1)).writeHead(500).end();
    (await app.reply(2)).end("shared");
    expect((await replies).filter((reply) => reply.text === "shared")).toHaveLength(19);
    expect(app.seen).toHaveLength(2);
  });

  it("share the status and Retry-After of a second 5xx, but not its page", async () => {
    const { app, weir } = await setUp();
    const replies = Promise.all(times(20, () => weir.send()));
    await inFlight(weir, 20);
    for (const nth of [1, 2]) (await app.reply(nth)).writeHead(503, { "retry-after": "7" }).end("page");
    await expect.poll(() => weir.exchanges.length + app.seen.length).toBeGreaterThanOrEqual(22);
    expect(app.seen).toHaveLength(2);

    const told = (await replies).map((r) => `${r.status} ${r.headers["retry-after"]} ${r.cause ?? r.text}`);
    expect(told.sort()).toEqual([
      ...times(2, () => "503 7 page"),
      ...times(18, () => "503 7 upstream_error"),
    ]);
  });

  it("share the failure when the body breaks off twice", async () => {
    const { app, weir } = await setUp();
    const replies = Promise.all(
      times(6, () =>
        weir.send().then(
          ({ cause }) => cause,
          () => "cut",
        ),
      ),
    );
    await inFlight(weir, 6);
    for (const nth of [1, 2]) {
      const reply = await app.reply(nth);
      reply.write("half", () => reply.destroy());
    }
    await expect.poll(() => weir.exchanges.length + app.seen.length).toBeGreaterThanOrEqual(8);
    expect(app.seen).toHaveLength(2);
    expect((await replies).sort()).toEqual(["cut", "cut", ...times(4, () => "reset")]);
  });

  it("regroup when the reply turns out to vary", async () => {
    const { app, weir } = await setUp();
    const languages = times(9, (index) => ["da", "fi", "sv"][index % 3] as string);
    const replies = Promise.all(
      languages.map((language) => weir.send("/", { headers: { "accept-language": language } })),
    );
    await inFlight(weir, 9);
    for (const nth of [1, 2, 3]) {
      (await app.reply(nth))
        .writeHead(200, { vary: "accept-language" })
        .end(app.seen[nth - 1]?.headers["accept-language"]);
    }
    expect((await replies).map((reply) => reply.text)).toEqual(languages);
    expect(app.seen).toHaveLength(3);
  });

  it("share a timeout, and each fall back", async () => {
    const { app, weir } = await setUp({ timeout: "1s", fallback: { respond: { body: "default" } } });
    const replies = Promise.all(times(5, () => weir.send()));
    await inFlight(weir, 5);
    await app.reply();
    await weir.clock.advance(1000);
    expect((await replies).map(({ headers }) => headers["x-weir-fallback"])).toEqual(
      times(5, () => "respond; reason=timeout"),
    );
    expect(app.seen).toHaveLength(1);
  });

  it("never get half a body", async () => {
    const { app, weir } = await setUp();
    const leader = weir.open();
    const broken = await app.reply();
    const waiter = weir.send();
    await inFlight(weir, 2);
    broken.write("half");
    const body = text(await leader);
    broken.destroy();
    await expect(body).rejects.toThrow();
    (await app.reply(2)).end("whole");
    expect((await waiter).text).toBe("whole");
  });

  it("are not held up by a first client that does not read", async () => {
    const { app, weir } = await setUp({ cache: { ttl: "10s", max_body: "32MiB" } });
    const leader = weir.open();
    const reply = await app.reply();
    const waiter = weir.send();
    await inFlight(weir, 2);
    reply.end(Buffer.alloc(24 << 20));
    const unread = await leader;
    expect((await waiter).body.length).toBe(24 << 20);
    expect((await text(unread)).length).toBe(24 << 20);
  });

  it("let a stream flow, and do not wait long for its end", async () => {
    const { app, weir } = await setUp();
    const leader = weir.open();
    const stream = await app.reply();
    const waiter = weir.open();
    await inFlight(weir, 2);
    stream.write("first line");
    expect(String(await once(await leader, "data"))).toBe("first line");

    await weir.clock.advance(MAX_BODY_WAIT_MS);
    (await app.reply(2)).end("its own");
    expect(await text(await waiter)).toBe("its own");
    stream.end();
    await inFlight(weir, 0);
  });
});
