import { expect, it } from "vitest";
import { backend, deadAddress, rawBackend } from "../support/backend.ts";
import { proxyTo } from "../support/gateway.ts";
import { answers, app, holdingHost, host, reconfigure, tally, type Weir } from "./support.ts";

const results = (weir: Weir) => app(weir).checks.passed + app(weir).checks.failed;

async function checked(hosts: Parameters<typeof proxyTo>[0], check: object = {}, more = {}) {
  const weir = await proxyTo(hosts, { upstream: { health_check: { path: "/health", ...check }, ...more } });
  await expect.poll(() => results(weir)).toBe(app(weir).hosts.length);
  return weir;
}

/** Lets every host be checked once more. */
async function round(weir: Weir) {
  const expected = results(weir) + app(weir).hosts.length;
  await weir.clock.advance(5000);
  await expect.poll(() => results(weir)).toBe(expected);
}

it("takes a host out and back at its thresholds, counting only unbroken runs", async () => {
  const [a, b] = [await host("a"), await host("b")];
  const weir = await checked([a, b], { healthy_threshold: 3 });
  const states = [];
  for (a.health of [503, 200, 503, 503, 200, 200, 503, 200, 200, 200]) {
    await round(weir);
    states.push(await weir.metric("weir_host_state", { host: a.address }));
    expect(tally(await answers(weir, 2))).toEqual(states.at(-1) === 0 ? { a: 1, b: 1 } : { b: 2 });
  }
  expect(states).toEqual([0, 0, 0, 3, 3, 3, 3, 3, 3, 0]);
  expect(weir.events.filter(({ type }) => type.startsWith("host_"))).toMatchObject([
    { type: "host_unhealthy", host: a.address, error: "status 503" },
    { type: "host_healthy", host: a.address },
  ]);
  expect(await weir.metric("weir_health_checks_total", { host: a.address, result: "failed" })).toBe(4);
});

it("goes on after every kind of error", async () => {
  const replies = [
    "not HTTP\r\n\r\n",
    "",
    "HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\npart",
    "HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: odd\r\n\r\n",
    "HTTP/1.1 302 Found\r\nLocation: /\r\nContent-Length: 0\r\n\r\n",
    "HTTP/1.1 204 No Content\r\n\r\n",
  ];
  const weir = await checked(await rawBackend((socket, _, nth) => socket.end(replies[nth - 1])), {
    healthy_threshold: 1,
  });
  for (const _ of replies.slice(1)) await round(weir);
  expect(app(weir).hosts[0].health).toMatchObject({ failed: 5, passed: 1, state: "healthy" });
});

it("never overlaps checks, and hangs up on one that times out", async () => {
  const a = await holdingHost();
  const health_check = { path: "/", interval: "1s", timeout: "10s", unhealthy_threshold: 1 };
  const weir = await proxyTo(a, { upstream: { health_check } });
  await a.holds(1);
  await weir.clock.advance(10_000);
  expect(weir.eventsOf("host_unhealthy")).toMatchObject([{ error: "timed out" }]);
  await expect.poll(() => a.sockets.size).toBe(0);
  expect(a.seen).toHaveLength(1);
  await weir.clock.advance(1000);
  await a.holds(2);
});

it("only connects when it has no path", async () => {
  const [a, dead] = [await host("a"), await deadAddress()];
  const weir = await checked([a, dead], { path: undefined, unhealthy_threshold: 1 });
  expect(weir.eventsOf("host_unhealthy")).toMatchObject([{ host: dead, error: "ECONNREFUSED" }]);
  await expect.poll(() => a.sockets.size).toBe(0);
  expect(a.seen).toEqual([]);
});

it("sends the method, Host and headers that it is given, to the port that it is given", async () => {
  const [a, b, shared, own] = [await host("a"), await host("b"), await backend(401), await backend(302)];
  const check = {
    port: shared.port,
    method: "head",
    host: "app.test",
    headers: { "X-Key": "k" },
    expect: ["3xx", 401],
  };
  const weir = await checked([], check, {
    hosts: [a.address, { address: b.address, health_port: own.port }],
  });
  const request = { method: "HEAD", url: "/health", headers: { host: "app.test", "x-key": "k" } };
  expect([...shared.seen, ...own.seen]).toMatchObject([request, request]);
  expect(app(weir).checks).toEqual({ passed: 2, failed: 0 });
  expect(app(weir).connections.total).toBe(0);
});

it("fails a host at once for a status that is not tolerated", async () => {
  const a = await host("a");
  const weir = await checked(a, { tolerate: 429, unhealthy_threshold: 5 });
  a.health = 429;
  await round(weir);
  expect(await answers(weir, 1)).toEqual(["a"]);
  a.health = 500;
  await round(weir);
  expect(await answers(weir, 1)).toEqual(["no_healthy_upstream"]);
});

it.each([
  [200, "a"],
  [500, "no_healthy_upstream"],
])("under start_unhealthy holds a request until the first check gives %d", async (status, answer) => {
  const [a, checks] = [await host("a"), await holdingHost()];
  const health_check = { path: "/", port: checks.port, start_unhealthy: true };
  const weir = await proxyTo(a, { upstream: { health_check } });
  const reply = answers(weir, 1);
  await checks.holds(1);
  await expect.poll(() => app(weir).pending).toBe(1);
  checks.held[0].writeHead(status).end();
  expect(await reply).toEqual([answer]);
});

const outlier = { consecutive_5xx: 1, max_ejection_percent: 100, base_ejection_time: "8s" };

it.each([
  [false, "no_healthy_upstream"],
  [true, "a"],
])(
  "with restore_ejected %s, an ejected host that passes a check gives %s",
  async (restore_ejected, answer) => {
    const weir = await checked(await host("a", 500), { restore_ejected }, { outlier });
    await weir.send();
    await round(weir);
    expect(await answers(weir, 1)).toEqual([answer]);
  },
);

it("spends no request on probing an ejected host while it fails its checks", async () => {
  const a = await host("a", 500);
  const weir = await checked(a, { healthy_threshold: 1 }, { outlier });
  await weir.send();
  a.health = 500;
  await round(weir);
  await round(weir);
  expect(await answers(weir, 1)).toEqual(["no_healthy_upstream"]);

  a.health = a.status = 200;
  await round(weir);
  expect(await answers(weir, 1)).toEqual(["a"]);
  expect(weir.eventsOf("host_restored")).toMatchObject([{ by: "probe" }]);
});

it("keeps a verdict through a reload, and drops it and its timers with the checks", async () => {
  const [a, b] = [await host("a"), await host("b")];
  a.health = 500;
  const weir = await checked([a, b], { unhealthy_threshold: 1 }, { outlier: false });
  const timers = weir.clock.pending().length;
  await reconfigure(weir, { hosts: a.address, outlier: false, health_check: "/health" });
  expect(await answers(weir, 1)).toEqual(["no_healthy_upstream"]);
  await reconfigure(weir, { hosts: a.address, outlier: false });
  await expect.poll(() => weir.clock.pending()).toHaveLength(timers - 2);
  expect(await answers(weir, 1)).toEqual(["a"]);
});

it("starts the checks of many hosts in waves", async () => {
  const { port } = await backend();
  const hosts = Array.from({ length: 50 }, (_, i) => `127.0.0.1:${i + 1}`);
  const weir = await proxyTo(hosts, { upstream: { health_check: { path: "/health", port } } });
  for (const checked of [20, 40, 50]) {
    await expect.poll(() => app(weir).checks.passed).toBe(checked);
    await weir.clock.advance(20);
  }
});
