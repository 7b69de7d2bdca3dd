import { once } from "node:events";
import { describe, expect, it } from "vitest";
import { backend } from "../support/backend.ts";
import type { Options } from "../support/client.ts";
import { proxyTo } from "../support/gateway.ts";
import { heldBackend, inFlight } from "./support.ts";

/** A request that the first of two hosts has held for the 50 ms of `hedge_after`. */
async function stalled(request: Options = {}, upstream: object = {}, route: object = {}) {
  const [slow, other] = [await heldBackend(), await heldBackend()];
  const weir = await proxyTo([slow, other], {
    route: { hedge_after: "50ms", retry: false, ...route },
    upstream: { outlier: { consecutive_5xx: 1 }, ...upstream },
  });
  const reply = weir.send("/", request);
  const first = await slow.reply();
  await weir.clock.advance(50);
  return { weir, reply, first, other };
}

it("asks another host, takes its reply, and cancels the first without blame", async () => {
  const { weir, reply, first, other } = await stalled({ method: "PUT", body: "order" });
  const cancelled = once(first, "close");
  (await other.reply()).end("hedge");
  expect((await reply).text).toBe("hedge");
  await cancelled;

  expect(String(other.seen[0]?.body)).toBe("order");
  expect((await weir.ended()).attempts).toMatchObject([
    { kind: "first", cause: "abandoned" },
    { kind: "hedge", status: 200, startedAt: 50 },
  ]);
  expect(weir.eventsOf("host_ejected")).toEqual([]);
  expect(await weir.metric("weir_hedges_total", { route: "main", result: "won" })).toBe(1);
});

it("cancels the hedge when the first host answers after all", async () => {
  const { weir, reply, first, other } = await stalled();
  const cancelled = once(await other.reply(), "close");
  first.end("first");
  expect((await reply).text).toBe("first");
  await cancelled;
  expect(await weir.metric("weir_hedges_total", { result: "lost" })).toBe(1);
});

it.each([503, 429])("does not let a quick %i win", async (status) => {
  const { weir, reply, first, other } = await stalled();
  (await other.reply()).writeHead(status).end();
  await expect
    .poll(() => [...weir.running.services.records.inFlight][0]?.exchange.attempts[1]?.status)
    .toBe(status);
  first.end("first");
  expect((await reply).text).toBe("first");
});

it("prefers a host's own error when both attempts fail", async () => {
  const { reply, first, other } = await stalled();
  (await other.reply()).writeHead(500).end("why");
  first.destroy();
  expect(await reply).toMatchObject({ status: 500, text: "why" });
});

it("ends both attempts at the route's timeout", async () => {
  const { weir, reply, other } = await stalled({}, {}, { timeout: "1s" });
  await other.reply();
  await weir.clock.advance(950);
  expect((await reply).cause).toBe("timeout");
  expect((await weir.ended()).attempts).toMatchObject([{ cause: "timeout" }, { cause: "timeout" }]);
});

it.each([
  ["a POST", { method: "POST", body: "order" }, {}, {}],
  ["a body too large to hold", { method: "PUT", body: "order" }, {}, { max_replay_body: 2 }],
  ["past the retry budget", {}, { retry_budget: { percent: 0, floor: 0 } }, {}],
  ["past max_requests", {}, { max_requests: 1 }, {}],
])("does not hedge %s", async (_, request, upstream, route) => {
  const { weir, reply, first } = await stalled(request, upstream, route);
  first.end();
  await reply;
  expect((await weir.ended()).attempts).toHaveLength(1);
});

it("does not hedge at the same host", async () => {
  const lone = await heldBackend();
  const weir = await proxyTo(lone, { route: { hedge_after: "50ms" } });
  const reply = weir.send();
  const held = await lone.reply();
  await weir.clock.advance(50);
  held.end();
  await reply;
  expect((await weir.ended()).attempts).toHaveLength(1);
});

it("does not hedge behind a queue", async () => {
  const [slow, other] = [await heldBackend(), await heldBackend()];
  const weir = await proxyTo([slow, other], {
    route: { hedge_after: "50ms" },
    upstream: { max_connections: 1 },
  });
  for (const path of ["/sent", "/queued"]) weir.send(path).catch(() => {});
  await inFlight(weir, 2);
  await weir.clock.advance(50);
  expect(weir.running.services.upstreams.get("app").pending).toBe(1);
});

describe("a host that loses every race", () => {
  async function outrun(limits: object = {}) {
    const [silent, good] = [await heldBackend(), await backend()];
    const weir = await proxyTo([silent, good], {
      route: { hedge_after: "50ms", timeout: "5s" },
      upstream: { retry_budget: { floor: 100 }, ...limits },
    });
    /** Sends requests until `count` more have gone to the silent host, and lets hedges answer those. */
    async function lose(count: number) {
      for (const goal = silent.seen.length + count; silent.seen.length < goal; ) {
        const [asked, ended] = [silent.seen.length, weir.exchanges.length];
        const reply = weir.send();
        await expect
          .poll(() => silent.seen.length > asked || weir.exchanges.length > ended, { interval: 5 })
          .toBe(true);
        await weir.clock.advance(50);
        expect((await reply).status).toBe(200);
        await weir.ended(ended + 1);
      }
    }
    return { weir, silent, lose, upstream: weir.running.services.upstreams.get("app") };
  }

  it("is ejected if it hangs, and stays out when its probe hangs too", async () => {
    const { weir, lose, upstream } = await outrun();
    await lose(10);
    expect(upstream.inFlight).toBe(5);
    await weir.clock.advance(5000);
    expect(weir.eventsOf("host_ejected")).toMatchObject([{ reason: "consecutive_5xx" }]);

    await weir.clock.advance(30_000);
    await lose(1);
    await weir.clock.advance(5000);
    expect(weir.eventsOf("host_ejected")[1]).toMatchObject({ reason: "probe_failed" });
    expect(upstream.inFlight).toBe(0);
    expect(await weir.metric("weir_attempts_total", { result: "abandoned" })).toBe(11);
  });

  it("is not blamed if it is only slow", async () => {
    const { weir, silent, lose, upstream } = await outrun();
    await lose(8);
    for (const nth of [4, 5, 6, 7, 8]) (await silent.reply(nth)).write("late");
    await expect.poll(() => silent.sockets.size).toBe(0);
    await lose(1);
    expect(upstream.inFlight).toBe(0);
    await weir.clock.advance(5000);
    expect(weir.eventsOf("host_ejected")).toEqual([]);
  });

  it.each(["max_requests", "max_connections"])("leaves half of %s to clients", async (limit) => {
    const { lose, upstream } = await outrun({ [limit]: 4 });
    await lose(8);
    expect(upstream.inFlight).toBeLessThanOrEqual(2);
  });

  it("does not hold up a shutdown", async () => {
    const { weir, silent, lose, upstream } = await outrun();
    await lose(4);
    expect(upstream.inFlight).toBe(1);
    await weir.running.close(0);
    await expect.poll(() => silent.sockets.size).toBe(0);
  });
});
