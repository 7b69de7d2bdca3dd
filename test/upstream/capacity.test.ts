import { createServer } from "node:net";
import { describe, expect, it } from "vitest";
import { serve } from "../support/backend.ts";
import { dial } from "../support/client.ts";
import { proxyTo } from "../support/gateway.ts";
import { app, holdingHost, host, reconfigure } from "./support.ts";

it("refuses requests past max_requests at once, blames nobody, and takes more when one ends", async () => {
  const a = await holdingHost();
  const outlier = { consecutive_5xx: 1, max_ejection_percent: 100 };
  const weir = await proxyTo(a, { upstream: { max_requests: 2, outlier } });
  const replies = [weir.send(), weir.send()];
  await a.holds(2);
  expect(await weir.send()).toMatchObject({ status: 503, cause: "overloaded" });

  a.held[0].end();
  await Promise.race(replies);
  replies.push(weir.send());
  await a.holds(3);
  for (const reply of a.held) reply.end();
  expect((await Promise.all(replies)).map(({ status }) => status)).toEqual([200, 200, 200]);
  expect(await weir.metric("weir_upstream_requests_in_flight")).toBe(0);
});

it("gives up on a handshake at connect_timeout, and takes even a POST to the next host", async () => {
  const mute = await serve(createServer((socket) => socket.resume()));
  const weir = await proxyTo([`https://${mute.address}`, await host("b")], {
    upstream: { connect_timeout: "2s" },
  });
  const reply = weir.send("/", { method: "POST", body: "once" });
  await expect.poll(() => mute.sockets.size).toBe(1);
  await weir.clock.advance(1999);
  expect(app(weir).connections.failed).toBe(0);
  await weir.clock.advance(1);

  expect((await reply).text).toBe("b");
  expect((await weir.ended()).attempts).toMatchObject([{ cause: "connect_timeout" }, { status: 200 }]);
  await expect
    .poll(() => app(weir).hosts[0].connections)
    .toMatchObject({ active: 0, total: 1, failed: 1, timedOut: 1 });
});

describe("max_connections", () => {
  async function full(more = {}, route = {}) {
    const a = await holdingHost();
    const weir = await proxyTo(a, { route, upstream: { max_connections: 1, max_pending: 2, ...more } });
    const first = weir.send("/0");
    first.catch(() => {});
    await a.holds(1);
    const waits = (count: number) => expect.poll(() => app(weir).pending).toBe(count);
    return { a, weir, first, waits };
  }

  it("serves those who wait in order, on the one connection, and refuses past max_pending", async () => {
    const { a, weir, first, waits } = await full();
    const replies = [first];
    for (const nth of [1, 2]) {
      replies.push(weir.send(`/${nth}`));
      await waits(nth);
    }
    expect((await weir.send("/3")).cause).toBe("overloaded");
    expect(await weir.metric("weir_upstream_requests_pending")).toBe(2);

    for (const nth of [1, 2, 3]) {
      await a.holds(nth);
      a.held[nth - 1].end();
    }
    await Promise.all(replies);
    expect(a.seen.map(({ url }) => url)).toEqual(["/0", "/1", "/2"]);
    expect(app(weir).connections.total).toBe(1);
  });

  it("frees the place of a client that leaves", async () => {
    const { a, weir, first, waits } = await full();
    const leaver = await dial(weir.url);
    leaver.write("GET /left HTTP/1.1\r\nHost: a\r\n\r\n");
    await waits(1);
    leaver.socket.destroy();
    await waits(0);
    a.held[0].end();
    await first;
    expect(a.seen).toHaveLength(1);
    expect(app(weir).inFlight).toBe(0);
  });

  it.each([
    ["the route's timeout", {}, {}, 15_000, "timeout"],
    ["the route's timeout, for an upload", {}, { method: "POST", body: "all" }, 15_000, "timeout"],
    ["pending_timeout", { timeout: 0 }, {}, 30_000, "overloaded"],
  ])("ends a wait at %s", async (_, route, request, ms, cause) => {
    const { a, weir, waits } = await full({}, route);
    a.held[0].write("a stream, which no timeout ends");
    await expect.poll(() => [...weir.running.services.records.inFlight][0].exchange.answeredAt).toBeDefined();
    const reply = weir.send("/", request);
    await waits(1);
    await weir.clock.advance(ms);
    expect((await reply).cause).toBe(cause);
    expect(app(weir).pending).toBe(0);
  });

  it("lets those who wait go when a reload raises it", async () => {
    const { a, weir, waits } = await full();
    const reply = weir.send();
    await waits(1);
    await reconfigure(weir, { hosts: a.address, max_connections: 2 });
    await a.holds(2);
    a.held[1].end();
    expect((await reply).status).toBe(200);
  });
});

it("holds retries under way to concurrent_retries, and frees a place with each outcome", async () => {
  const a = await holdingHost();
  const weir = await proxyTo(a, { upstream: { concurrent_retries: 1 }, route: { retry: { retries: 1 } } });
  const fail = async (nth: number) => {
    await a.holds(nth);
    a.held[nth - 1].writeHead(503).end();
  };
  const retried = weir.send();
  await fail(1);
  await a.holds(2);
  const refused = weir.send();
  await fail(3);
  expect((await refused).status).toBe(503);
  expect((await weir.ended()).attempts).toMatchObject([{ retry: "budget_spent" }]);

  a.held[1].end();
  expect((await retried).status).toBe(200);
  expect(await weir.metric("weir_retry_budget_remaining")).toBe(1);
});
