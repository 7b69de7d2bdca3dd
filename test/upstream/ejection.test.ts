import { once } from "node:events";
import { describe, expect, it } from "vitest";
import { backend, deadAddress, rawBackend } from "../support/backend.ts";
import { dial } from "../support/client.ts";
import { proxyTo } from "../support/gateway.ts";
import { answers, app, holdingHost, host, reconfigure, tally, type Weir } from "./support.ts";

function watched(hosts: Parameters<typeof proxyTo>[0], outlier: object, route = {}, random = () => 0) {
  const upstream = { outlier: { max_ejection_percent: 100, ...outlier } };
  return proxyTo(hosts, { upstream, route: { retry: false, ...route } }, { random });
}

/** Answers with the status in the path, or hangs up on `/reset`. */
const obliging = () =>
  backend((reply, { url }) =>
    url === "/reset" ? reply.destroy() : reply.writeHead(Number(url.slice(1))).end(),
  );

/** Each on a new connection, where a reset cannot be the keep-alive race. */
async function play(weir: Weir, ...steps: (number | string)[]) {
  for (const step of steps) {
    for (const each of app(weir).hosts) each.redial(each.dialing);
    await weir.send(`/${step}`);
  }
}

describe("runs of failures", () => {
  it.each([
    ["consecutive_5xx", {}, [500, 503, 429, 500, "reset"], 502, [500, "local_failure", 502]],
    ["consecutive_gateway_failure", {}, [502, 503, 500, 504, "reset"], 503, [504, "local_failure", 503]],
    [
      "consecutive_local_origin_failure",
      {},
      ["reset", "reset", 500, "reset", "reset"],
      "reset",
      Array(3).fill("local_failure"),
    ],
    [
      "consecutive_5xx",
      { split_local_origin: true },
      [500, "reset", "reset", "reset", 500],
      500,
      [500, 500, 500],
    ],
  ])("%s %o ejects on the last of an unbroken run", async (reason, more, before, last, failures) => {
    const weir = await watched(await obliging(), { consecutive_5xx: 0, [reason]: 3, ...more });
    await play(weir, ...before);
    expect(weir.eventsOf("host_ejected")).toEqual([]);

    await play(weir, last);
    expect(weir.eventsOf("host_ejected")).toMatchObject([
      { reason, duration_ms: 30_000, evidence: { observed: 3, threshold: 3, failures } },
    ]);
    expect(await weir.send()).toMatchObject({
      cause: "no_healthy_upstream",
      headers: { "retry-after": "30" },
    });
    expect(await weir.metric("weir_ejections_total", { reason })).toBe(1);
    expect(await weir.metric("weir_host_state")).toBe(2);
  });

  it.each([
    [0.29, 1],
    [0.3, 0],
  ])("enforces 30%% of detections: a roll of %d ejects %d", async (roll, ejected) => {
    const weir = await watched(
      await host("a", 500),
      { consecutive_5xx: 1, enforcing: { consecutive_5xx: 30 } },
      {},
      () => roll,
    );
    await weir.send();
    expect(weir.eventsOf("host_ejected")).toHaveLength(ejected);
  });
});

describe("rates", () => {
  it("ejects the host whose success rate is far below its peers'", async () => {
    const hosts = await Promise.all([200, 200, 200, 200, 500].map((status) => host("h", status)));
    const weir = await watched(hosts, { consecutive_5xx: 0, success_rate: { request_volume: 3 } });
    await answers(weir, 14);
    await weir.clock.advance(10_000);
    expect(weir.eventsOf("host_ejected"), "one host was a request short").toEqual([]);

    await answers(weir, 15);
    await weir.clock.advance(10_000);
    expect(weir.eventsOf("host_ejected")).toMatchObject([
      {
        host: hosts[4].address,
        reason: "success_rate",
        evidence: { observed: 0, threshold: 4, requests: 3 },
      },
    ]);
  });

  it("singles nobody out when all do equally badly", async () => {
    const hosts = await Promise.all(
      [1, 2, 3].map(() => backend((reply, _, nth) => reply.writeHead(nth % 3 ? 500 : 200).end())),
    );
    const success_rate = { request_volume: 3, minimum_hosts: 3, stdev_factor: 0 };
    const weir = await watched(hosts, { consecutive_5xx: 0, success_rate });
    await answers(weir, 9);
    await weir.clock.advance(10_000);
    expect(weir.eventsOf("host_ejected")).toEqual([]);
  });

  it.each([
    ["failure_percentage", 500, false],
    ["local_origin_failure_percentage", "reset", true],
  ])("ejects by %s at the threshold, one interval at a time", async (reason, bad, split_local_origin) => {
    const failure_percentage = { threshold: 75, minimum_hosts: 1, request_volume: 4 };
    const weir = await watched(await obliging(), {
      consecutive_5xx: 0,
      failure_percentage,
      split_local_origin,
    });
    await play(weir, 200, 200, bad, bad);
    await weir.clock.advance(10_000);
    expect(weir.eventsOf("host_ejected")).toEqual([]);

    await play(weir, bad, 200, bad, bad);
    await weir.clock.advance(10_000);
    expect(weir.eventsOf("host_ejected")).toMatchObject([
      { reason, evidence: { observed: 75, requests: 4 } },
    ]);
  });
});

describe("the cap", () => {
  it("ejects one of two bad hosts in three, and shows the ejection that it blocked", async () => {
    const hosts = [await host("a", 500), await host("b", 500), await host("c")];
    const weir = await proxyTo(hosts);
    await answers(weir, 16);
    expect(weir.eventsOf("host_ejected")).toMatchObject([{ host: hosts[0].address }]);
    expect(weir.eventsOf("ejection_blocked")).toMatchObject([
      { host: hosts[1].address, ejected: 1, hosts: 3, max_ejection_percent: 50, evidence: { observed: 5 } },
    ]);
    expect(await weir.metric("weir_ejections_blocked_total")).toBe(1);
    expect(tally(await answers(weir, 4))).toEqual({ b: 2, c: 2 });
  });

  it.each([
    [false, "a"],
    [true, "no_healthy_upstream"],
  ])("with always_eject_one_host %s, a lone failing host gives %s", async (always_eject_one_host, answer) => {
    const weir = await proxyTo(await host("a", 500), { upstream: { outlier: { always_eject_one_host } } });
    expect((await answers(weir, 6))[5]).toBe(answer);
  });

  it("keeps an ejection through a reload, unless it leaves no host", async () => {
    const [a, b] = [await host("a", 500), await host("b")];
    const weir = await proxyTo([a, b]);
    await answers(weir, 10);
    await reconfigure(weir, { hosts: [b.address, a.address], connect_timeout: "1s" });
    expect(await answers(weir, 2)).toEqual(["b", "b"]);

    await reconfigure(weir, { hosts: [a.address] });
    expect(weir.eventsOf("host_restored")).toMatchObject([{ host: a.address, by: "config" }]);
    expect(await answers(weir, 1)).toEqual(["a"]);
  });
});

describe("the length of an ejection", () => {
  const lengths = (weir: Weir) =>
    weir.events.flatMap((event) => (event.type === "host_ejected" ? event.duration_ms / 1000 : []));

  it("grows to the cap however long the host sat idle, and only successes bring it down", async () => {
    const a = await host("a", 500);
    const weir = await watched(a, { consecutive_5xx: 1, max_ejection_time: "100s", interval: "1m" });
    for (let i = 0; i < 5; i++) {
      await weir.send();
      await weir.clock.advance(600_000);
    }
    expect(lengths(weir)).toEqual([30, 60, 90, 100, 100]);

    a.status = 200;
    for (let i = 0; i < 3; i++) {
      await answers(weir, 2);
      await weir.clock.advance(60_000);
    }
    a.status = 500;
    await weir.send();
    expect(lengths(weir).at(-1)).toBe(30);
  });

  it("includes its jitter", async () => {
    const a = await host("a", 500);
    const weir = await watched(a, { consecutive_5xx: 1, ejection_jitter: "10s" }, {}, () => 0.5);
    await weir.send();
    await weir.clock.advance(34_999);
    expect(await answers(weir, 1)).toEqual(["no_healthy_upstream"]);
    await weir.clock.advance(1);
    expect(await answers(weir, 1)).toEqual(["a"]);
  });
});

describe("a host is blamed", () => {
  const strict = { consecutive_5xx: 1 };

  it.each([
    ["refusing the connection", deadAddress],
    ["not speaking HTTP", () => rawBackend((socket) => socket.write("hello\r\n\r\n"))],
    [
      "cutting a body short",
      () => rawBackend((socket) => socket.end("HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\npart")),
    ],
  ])("for %s", async (_, start) => {
    const weir = await watched(await start(), strict);
    await weir.send().catch(() => {});
    expect((await weir.ended()).attempts).toMatchObject([{ ejected: true }]);
  });

  it("for using up the route's time", async () => {
    const slow = await holdingHost();
    const weir = await watched(slow, strict);
    const reply = weir.send();
    await slow.holds(1);
    await weir.clock.advance(15_000);
    expect((await reply).cause).toBe("timeout");
    expect(weir.eventsOf("host_ejected")).toHaveLength(1);
  });

  it("not for time that an earlier attempt used up", async () => {
    const [a, b] = [await holdingHost(), await holdingHost()];
    const weir = await watched([a, b], strict, { retry: true });
    const reply = weir.send();
    await a.holds(1);
    await weir.clock.advance(14_000);
    a.held[0].writeHead(503).end();
    await b.holds(1);
    await weir.clock.advance(1000);
    expect((await reply).cause).toBe("timeout");
    expect(weir.eventsOf("host_ejected")).toMatchObject([{ host: a.address }]);
  });

  it("not for a client that leaves, or stalls in its upload", async () => {
    const slow = await holdingHost();
    const weir = await watched(slow, strict, { idle_timeout: "5s" });
    const leaver = await dial(weir.url);
    leaver.write("GET / HTTP/1.1\r\nHost: a\r\n\r\n");
    await slow.holds(1);
    leaver.socket.destroy();
    expect((await weir.ended(1)).cause).toBe("client_closed");

    (await dial(weir.url)).write("PUT / HTTP/1.1\r\nHost: a\r\nContent-Length: 9\r\n\r\npart");
    await expect
      .poll(() => [...weir.running.services.records.inFlight][0]?.request.body)
      .toMatchObject({ bytes: 4, starved: true });
    await weir.clock.advance(5000);
    expect((await weir.ended(2)).cause).toBe("client_timeout");
    expect(weir.eventsOf("host_ejected")).toEqual([]);
  });

  it("not for closing a kept-alive connection as a request arrives", async () => {
    const ok = "HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok";
    const weir = await watched(
      await rawBackend((socket, _, nth) => (nth === 2 ? socket.destroy() : socket.write(ok))),
      strict,
    );
    expect(await answers(weir, 3)).toEqual(["ok", "stale_connection", "ok"]);
  });

  it("not for a request that it got before its ejection, once it is back", async () => {
    const a = await holdingHost();
    const weir = await watched(a, strict, { timeout: 0 });
    const answer = async (nth: number, status: number) => {
      const reply = weir.send();
      await a.holds(nth);
      a.held[nth - 1].writeHead(status).end();
      await reply;
    };
    const old = weir.send();
    await a.holds(1);
    await answer(2, 500);
    await weir.clock.advance(30_000);
    await answer(3, 200);
    a.held[0].writeHead(500).end();
    await old;
    expect(weir.eventsOf("host_ejected")).toHaveLength(1);
    expect(await weir.metric("weir_host_state")).toBe(0);
  });
});

describe("a probe whose reply states its length", () => {
  it.each([
    ["ends", "end", { host_ejected: 1, host_restored: 1 }],
    ["is cut", "destroy", { host_ejected: 2, host_restored: 0 }],
  ])("has no verdict until its body %s", async (_, finish, events) => {
    const server = await holdingHost();
    const weir = await watched(server, { consecutive_5xx: 1 });
    const failing = weir.send();
    await server.holds(1);
    server.held[0].writeHead(500).end();
    await failing;
    await weir.clock.advance(30_000);

    const probe = weir.open();
    await server.holds(2);
    server.held[1].writeHead(200, { "content-length": 2 }).write("o");
    await once(
      (await probe).on("error", () => {}),
      "data",
    );
    expect((await weir.send()).cause).toBe("no_healthy_upstream");

    server.held[1][finish](finish === "end" ? "k" : undefined);
    await weir.ended(3);
    for (const [type, count] of Object.entries(events)) expect(weir.eventsOf(type)).toHaveLength(count);
  });
});

describe("a probe that does not end", () => {
  async function stuck() {
    const slow = await holdingHost();
    const weir = await watched(slow, { consecutive_5xx: 1 }, { timeout: 0 });
    const failing = weir.send();
    await slow.holds(1);
    slow.held[0].writeHead(500).end();
    await failing;
    await weir.clock.advance(30_000);
    const probe = weir.send();
    await slow.holds(2);
    await weir.clock.advance(29_999);
    expect((await weir.send()).cause).toBe("no_healthy_upstream");
    await weir.clock.advance(1);
    const next = weir.send();
    await slow.holds(3);
    return { weir, replies: Promise.all([probe, next]), held: slow.held.slice(1) };
  }

  it("gives up its place after 30 s, and its late failure does not undo the recovery", async () => {
    const { weir, replies, held } = await stuck();
    held[1].end();
    await expect.poll(() => weir.eventsOf("host_restored")).toHaveLength(1);
    held[0].writeHead(500).end();
    await replies;
    expect(app(weir).available).toHaveLength(1);
  });

  it("still restores a host that is merely slow", async () => {
    const { weir, replies, held } = await stuck();
    held[0].end();
    await expect.poll(() => weir.eventsOf("host_restored")).toHaveLength(1);
    held[1].end();
    await replies;
  });
});
