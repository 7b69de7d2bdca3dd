import { createServer } from "node:http2";
import { finished } from "node:stream/promises";
import { setImmediate } from "node:timers/promises";
import { describe, expect, it } from "vitest";
import { backend, serve } from "../support/backend.ts";
import { StallingClock } from "../support/clock.ts";
import { proxyTo } from "../support/gateway.ts";
import { app, holdingHost, host, tally } from "./support.ts";

const touchy = { outlier: { consecutive_5xx: 1, max_ejection_percent: 100 } };

describe("time that weir lost", () => {
  it.each([
    ["timeout", { timeout: "2s" }],
    ["per_try_timeout", { retry: { retries: 0, per_try_timeout: "2s" } }],
    ["idle_timeout", { idle_timeout: "2s" }],
  ])("does not count towards %s, which a hung host still meets", async (cause, route) => {
    const clock = new StallingClock();
    const a = await holdingHost();
    const weir = await proxyTo(a, { route, upstream: touchy }, { clock });
    const answered = weir.send();
    await a.holds(1);
    await clock.stall(2300);
    a.held[0]?.end();
    expect((await answered).status).toBe(200);

    const hung = weir.send();
    await a.holds(2);
    // A saturated loop, which loses nine tenths of its time.
    for (let turn = 0; turn < 100; turn++) {
      await clock.stall(180);
      await clock.advance(20);
    }
    expect((await hung).cause).toBe(cause);
    expect(weir.eventsOf("host_ejected")).toHaveLength(1);
  });

  it("fails no request whose connection weir had not yet seen", async () => {
    const clock = new StallingClock();
    const weir = await proxyTo(
      await host("a"),
      { route: { timeout: "2s", retry: false }, upstream: { ...touchy, connect_timeout: "1s" } },
      { clock },
    );
    for (const { transport } of app(weir).hosts) {
      const send = transport.send.bind(transport);
      transport.send = (...request) => {
        process.nextTick(() => clock.stall(2300));
        return send(...request);
      };
    }
    expect((await weir.send()).text).toBe("a");
    expect(clock.now()).toBe(2300);
  });

  it("fails no health check", async () => {
    const clock = new StallingClock();
    const a = await holdingHost();
    const weir = await proxyTo(a, { upstream: { health_check: { path: "/", timeout: "2s" } } }, { clock });
    await a.holds(1);
    await clock.stall(2300);
    a.held[0]?.end();
    await expect.poll(() => app(weir).checks).toEqual({ passed: 1, failed: 0 });
  });

  it("excuses a host that hung up meanwhile", async () => {
    const clock = new StallingClock();
    const a = await backend((reply) => clock.stall(2300).then(() => reply.destroy()));
    const weir = await proxyTo(a, { route: { retry: false }, upstream: touchy }, { clock });
    expect((await weir.send()).cause).toBe("reset");
    expect(weir.eventsOf("host_ejected")).toEqual([]);
  });
});

describe("a request with too many headers", () => {
  const headersOf = (count: number) =>
    Object.fromEntries(Array.from({ length: count }, (_, n) => [`x-${n}`, "1"]));

  async function strictHost(options: object) {
    const held: (() => void)[] = [];
    const server = createServer(options).on("stream", (stream, { ":path": path }) => {
      stream.on("error", () => {});
      if (path === "/held") held.push(() => stream.end("held"));
      else stream.end("ok");
    });
    const weir = await proxyTo(await serve(server), {
      limits: { max_headers: 500 },
      upstream: { ...touchy, protocol: "http2" },
    });
    return { weir, held };
  }

  it("fails alone, even when the host closes the connection over it", async () => {
    const { weir, held } = await strictHost({
      maxSessionInvalidFrames: 0,
      maxSessionRejectedStreams: 0,
      settings: { maxHeaderListSize: 4096 },
    });
    const bystander = weir.send("/held");
    await expect.poll(() => held.length).toBe(1);
    for (let n = 0; n < 10; n++) expect((await weir.send("/", { headers: headersOf(150) })).status).toBe(502);
    expect(weir.eventsOf("host_ejected")).toEqual([]);
    held[0]?.();
    expect((await bystander).text).toBe("held");
  });

  it("is not held against a host with an unusually low limit", async () => {
    const { weir } = await strictHost({ maxHeaderListPairs: 30 });
    expect((await weir.send("/", { headers: headersOf(40) })).status).toBe(502);
    expect((await weir.send()).text).toBe("ok");
  });
});

describe("a reply that is cut", () => {
  const MB = Buffer.alloc(1_000_000);

  it("ejects its host after five, though a fast client caused moments of back-pressure", async () => {
    const cutter = await backend((reply) =>
      reply.writeHead(200, { "content-length": 2 * MB.length }).write(MB, () => reply.destroy()),
    );
    const weir = await proxyTo([cutter, await host("b")]);
    const results: string[] = [];
    while (results.length < 14)
      results.push(
        await weir.send().then(
          ({ text }) => text,
          () => "cut",
        ),
      );
    expect(tally(results)).toEqual({ cut: 5, b: 9 });
    expect(weir.eventsOf("host_ejected")).toMatchObject([{ host: cutter.address }]);
  });

  it("is not held against a host that a slow client kept waiting", async () => {
    const a = await holdingHost();
    const weir = await proxyTo(a, { upstream: touchy });
    const opening = weir.open();
    await a.holds(1);
    const [source] = a.held;
    source?.write(Buffer.alloc(64 * MB.length));
    const reply = await opening;
    // Time passes until the buffers on the way have long been full.
    for (let turn = 0; turn < 1000; turn++) {
      await setImmediate();
      await weir.clock.advance(10);
    }
    source?.destroy();
    await expect(finished(reply.resume())).rejects.toThrow();
    expect(await weir.ended()).toMatchObject({ cause: "reset" });
    expect(weir.eventsOf("host_ejected")).toEqual([]);
  });
});
