import { describe, expect, it } from "vitest";
import { parseConfig } from "../../gateway/config/parse.ts";
import { sidecarConfig } from "../../gateway/config/sidecar.ts";
import { narrate } from "../../gateway/telemetry/narrate.ts";
import { MAX_OUT, MAX_WATCHED } from "../../gateway/upstream/outlier/breakers.ts";
import { backend, deadAddress } from "../support/backend.ts";
import { send } from "../support/client.ts";
import { proxyTo } from "../support/gateway.ts";
import { simulation } from "./simulation.ts";
import { answers, app, holdingHost, host, tally } from "./support.ts";

/** Fails the paths under `/bad` with its `status`, which a test may change. */
async function patchy(status = 500, port = 0) {
  const state = { status };
  const server = await backend((reply, { url }) => {
    const code = url.startsWith("/bad") ? state.status : 200;
    reply.writeHead(code).end(String(code));
  }, port);
  return Object.assign(state, server);
}

const perEndpoint = (hosts, route = {}) =>
  proxyTo(hosts, { upstream: { outlier: { per_endpoint: true, max_ejection_percent: 100 } }, route });

function sidecar({ address }: { address: string }) {
  const { outlier } = sidecarConfig({ to: [address] }).upstreams.backend;
  const { per_endpoint, max_ejection_percent, base_ejection_time, max_ejection_time } = outlier;
  const times = {
    base_ejection_time: `${base_ejection_time}ms`,
    max_ejection_time: `${max_ejection_time}ms`,
  };
  return proxyTo(address, {
    upstream: { outlier: { per_endpoint, max_ejection_percent, ...times } },
    route: { retry: true },
  });
}

describe("per_endpoint", () => {
  it.each([1, 3])("refuses an endpoint that fails on all of %i hosts, and nothing else", async (count) => {
    const weir = await perEndpoint(await Promise.all(Array.from({ length: count }, () => patchy())));
    for (let id = 1; id <= 5; id++) expect((await weir.send(`/bad/${id}`)).status).toBe(500);

    expect(await weir.send("/bad/6")).toMatchObject({
      status: 503,
      cause: "endpoint_ejected",
      headers: { "retry-after": "30" },
    });
    expect(await answers(weir, 1, "/good")).toEqual(["200"]);
    expect(await answers(weir, 1, "/bad/7", { method: "DELETE" })).toEqual(["500"]);
    expect([...weir.eventsOf("host_ejected"), ...weir.eventsOf("ejection_blocked")]).toEqual([]);
    expect(weir.eventsOf("endpoint_ejected").map(narrate)).toEqual([
      "GET /bad/{id} of app is ejected for 30s: 5 failures in a row (500, 500, 500, 500, 500)",
    ]);
    const labels = { upstream: "app", route: "main", method: "GET", endpoint: "/bad/{id}" };
    expect(await weir.metric("weir_endpoint_ejected", labels)).toBe(1);
    expect(await weir.metric("weir_endpoint_ejections_total", labels)).toBe(1);
    expect(
      JSON.parse((await send(weir.adminUrl, "/api/upstreams")).text).upstreams[0].ejected_endpoints,
    ).toMatchObject([
      { method: "GET", endpoint: "/bad/{id}", state: "ejected", ejection: { probe_in_ms: 30_000 } },
    ]);
  });

  it("stays out for longer after a failed probe, and returns after a good one", async () => {
    const server = await patchy();
    const weir = await perEndpoint(server);
    await answers(weir, 5, "/bad");
    await weir.clock.advance(30_000);
    expect(await answers(weir, 2, "/bad")).toEqual(["500", "endpoint_ejected"]);

    server.status = 200;
    await weir.clock.advance(59_999);
    expect(await answers(weir, 1, "/bad")).toEqual(["endpoint_ejected"]);
    await weir.clock.advance(1);
    expect(await answers(weir, 2, "/bad")).toEqual(["200", "200"]);
    expect(weir.eventsOf("endpoint_restored")).toMatchObject([{ endpoint: "/bad", by: "probe" }]);
    expect(await weir.metric("weir_endpoint_ejected")).toBe(0);
  });

  it("lets one probe through at a time, and takes its head for an answer", async () => {
    const server = await holdingHost();
    const weir = await perEndpoint(server);
    const failing = Array.from({ length: 5 }, () => weir.send("/feed"));
    await server.holds(5);
    for (const reply of server.held) reply.writeHead(500).end();
    await Promise.all(failing);
    expect(weir.eventsOf("endpoint_ejected")).toMatchObject([{ endpoint: "/feed" }]);

    await weir.clock.advance(30_000);
    const probe = weir.send("/feed");
    await server.holds(6);
    expect(await answers(weir, 1, "/feed")).toEqual(["endpoint_ejected"]);
    server.held[5].write("and so on");
    await expect.poll(() => weir.eventsOf("endpoint_restored")).toHaveLength(1);
    server.held[5].end();
    await probe;
  });

  it("counts requests and not their retries, and leaves the last one the host's own reply", async () => {
    const weir = await perEndpoint(await patchy(503), { retry: true });
    expect(await answers(weir, 6, "/bad")).toEqual([...Array(5).fill("503"), "endpoint_ejected"]);
    expect(weir.eventsOf("host_ejected")).toEqual([]);
  });

  it("forgets an ejection that no request comes to probe", async () => {
    const weir = await perEndpoint(await patchy());
    await answers(weir, 5, "/bad");
    await weir.clock.advance(330_000);
    expect(weir.eventsOf("endpoint_restored")).toMatchObject([{ by: "disuse" }]);
    expect(await weir.metric("weir_endpoint_ejected")).toBeUndefined();
  });

  it("still ejects a host that fails an endpoint which its peer serves", async () => {
    const [bad, good] = [await patchy(), await patchy(200)];
    const weir = await perEndpoint([bad, good]);
    expect(tally(await answers(weir, 20, "/bad"))).toEqual({ 200: 15, 500: 5 });
    expect(weir.eventsOf("host_ejected")).toMatchObject([{ host: bad.address }]);
    expect(weir.eventsOf("endpoint_ejected")).toEqual([]);
  });

  it("still ejects a host that fails several endpoints, or cannot be reached", async () => {
    const weir = await perEndpoint(await patchy());
    for (const path of ["a", "b", "a", "b", "a"]) await weir.send(`/bad/${path}`);
    expect(await answers(weir, 1, "/good")).toEqual(["no_healthy_upstream"]);

    const lone = await perEndpoint(await deadAddress(), { retry: false });
    expect((await answers(lone, 6)).at(-1)).toBe("no_healthy_upstream");
  });

  it.each([1, 2, 3])(
    "tells a bad host from a bad endpoint when failures overtake answers (seed %i)",
    async (seed) => {
      for (const balance of ["round_robin", "least_request"]) {
        const config = { balance, outlier: { per_endpoint: true } };
        const badHost = await simulation(seed, 3, config);
        badHost.run(10, 300, ({ host }) => (host === 0 ? { status: 500, ms: 1 } : { ms: 400 }));
        expect(badHost.heard("host_ejected", "endpoint_ejected")).toMatchObject([{ host: "127.0.0.1:1" }]);

        const badEndpoint = await simulation(seed, 3, config);
        badEndpoint.run(10, 300, ({ host, at }) => ({
          status: at > 2000 ? 500 : 200,
          ms: host === 0 ? 1 : 400,
        }));
        expect(badEndpoint.heard("endpoint_ejected")).toHaveLength(1);
        expect(badEndpoint.heard("host_ejected").filter(({ time }) => time > 2400)).toEqual([]);

        const flaky = await simulation(seed, 3, config);
        flaky.run(30, 100, ({ at }) => ({ status: at > 2000 && flaky.random() < 0.5 ? 500 : 200, ms: 20 }));
        expect(flaky.heard("host_ejected")).toEqual([]);
      }
    },
  );

  it("keeps a bounded number of breakers", async () => {
    const { run, upstream } = await simulation(1, 1, { outlier: { per_endpoint: true } });
    run(
      100,
      50,
      () => ({ status: 500, ms: 1 }),
      (nth) => Math.floor(nth / 5),
    );
    expect([...upstream.breakers]).toHaveLength(MAX_WATCHED);
    expect([...upstream.breakers].filter(({ ejection }) => ejection)).toHaveLength(MAX_OUT);
  });
});

describe("a sidecar", () => {
  it("serves a restarted app within 3 s of its return, however long it was away", async () => {
    const server = await patchy();
    const weir = await sidecar(server);
    await answers(weir, 5, "/bad");
    await server.close();
    for (let second = 0; second < 20; second++) {
      await answers(weir, 2, "/good");
      await weir.clock.advance(1000);
    }
    expect(await answers(weir, 2, "/good")).toContain("no_healthy_upstream");

    await patchy(500, server.port);
    await weir.clock.advance(2000);
    // The endpoint that is still broken comes first, and must not use up the host's probe.
    expect(await answers(weir, 1, "/bad")).toEqual(["500"]);
    expect(await answers(weir, 1, "/good")).toEqual(["200"]);
  });

  it("does not let a long poll that became the probe keep a mended app out", async () => {
    const server = await holdingHost();
    const weir = await sidecar(server);
    for (let nth = 0; nth < 5; nth++) {
      const failing = weir.send(`/page-${"abcde"[nth]}`);
      await server.holds(nth + 1);
      server.held[nth]?.writeHead(500).end();
      await failing;
    }
    await weir.clock.advance(2000);
    const poll = weir.send("/poll");
    await server.holds(6);
    expect(await answers(weir, 1)).toEqual(["no_healthy_upstream"]);

    await weir.clock.advance(2000);
    const next = weir.send();
    await server.holds(7);
    server.held[6]?.end();
    expect((await next).status).toBe(200);
    expect(app(weir).available).toHaveLength(1);
    server.held[5]?.end();
    await poll;
  });
});

describe("evidence", () => {
  const lone = (server, outlier = {}) =>
    proxyTo(server, {
      upstream: { outlier: { max_ejection_percent: 100, consecutive_5xx: 2, ...outlier } },
      route: { retry: false },
    });

  it.each([
    [["/bad/1", "/bad/2"], ["shop", "shop"], ", all for GET /bad/{id} from shop"],
    [["/bad/1", "/bad/2"], ["shop", "cart"], ", all for GET /bad/{id}"],
    [["/bad/x", "/bad/y"], ["shop", "shop"], ", all from shop"],
    [["/bad/x", "/bad/y"], ["shop", "cart"], ""],
  ])("says what %j from %j have in common", async (paths, agents, common) => {
    const server = await patchy();
    const weir = await lone(server);
    for (const nth of [0, 1]) await weir.send(paths[nth], { headers: { "user-agent": `${agents[nth]}/1` } });
    expect(weir.eventsOf("host_ejected").map(narrate)).toEqual([
      `${server.address} of app is ejected for 30s: 2 failures in a row (500, 500)${common}`,
    ]);
  });

  it("says that a dead host could not be reached, and blames no endpoint", async () => {
    const weir = await lone(await deadAddress());
    await answers(weir, 2);
    const [event] = weir.eventsOf("host_ejected");
    expect(event).toMatchObject({ reason: "consecutive_5xx", evidence: { cause: "connect_failure" } });
    expect(narrate(event)).toMatch(/: 2 failures in a row \(could not connect\)$/);
    expect(await weir.metric("weir_host_ejection_cause", { cause: "connect_failure" })).toBe(1);
  });

  it.each([
    [["5xx", 429], 429, "status_429"],
    [["4xx"], 404, "status_404"],
    [["gateway-error"], 503, "upstream_error"],
    [["gateway-error"], 500, undefined],
    [[429], 500, undefined],
    [undefined, 429, undefined],
  ])("under failure_on %j, a run of %i gives the cause %s", async (failure_on, status, cause) => {
    const weir = await lone(await host("a", status), { failure_on });
    await answers(weir, 2);
    await weir.ended(2);
    expect(weir.eventsOf("host_ejected").at(0)?.evidence.cause).toBe(cause);

    await weir.clock.advance(30_000);
    await answers(weir, 1);
    await weir.ended(3);
    expect(app(weir).available, "a probe is held to the same list").toHaveLength(cause ? 0 : 1);
  });
});

describe("a reload that cuts the timeout", () => {
  const routes = (timeout: string) =>
    parseConfig({
      upstreams: { app: { hosts: "a:1" } },
      routes: [{ name: "main", upstream: "app", timeout }],
    }).routes;

  it("singles out no host while none can answer in time", async () => {
    const servers = [await holdingHost(), await holdingHost()];
    const weir = await proxyTo(servers, { route: { timeout: "2s" } });
    await weir.running.apply({ ...weir.running.config, routes: routes("100ms") });
    const replies = Array.from({ length: 20 }, () => weir.send());
    for (const server of servers) await server.holds(10);
    await weir.clock.advance(100);
    expect(tally((await Promise.all(replies)).map(({ cause }) => cause))).toEqual({ timeout: 20 });
    expect([...weir.eventsOf("host_ejected"), ...weir.eventsOf("ejection_blocked")]).toEqual([]);
  });

  it.each([
    ["nobody when half of all replies are late", ({ chance }) => 50 + 100 * chance, []],
    ["nobody when one endpoint is late everywhere", ({ endpoint }) => (endpoint === 0 ? 5 : 300), []],
    ["a host that hangs while its peers are in time", ({ host }) => (host === 0 ? 1e6 : 20), ["127.0.0.1:1"]],
  ])("ejects %s", async (_, time, ejected) => {
    const { run, heard, random, shortenedTimeouts } = await simulation(1, 3, {});
    for (const timeout of ["2s", "50ms", "100ms", "100ms"])
      shortenedTimeouts.configure({ routes: routes(timeout), upstreams: {} }, 0);
    const answer = (request) => {
      const ms = time({ ...request, chance: random() });
      return ms < 100 ? { ms } : { ms: 100, cause: "timeout" };
    };
    run(20, 60, answer, () => Math.floor(random() * 2));
    expect(heard("host_ejected", "ejection_blocked").map(({ host }) => host)).toEqual(ejected);
  });
});

describe("a reload that cuts the connect timeout", () => {
  it.each([
    ["nobody while no host connects in time", [0, 1, 2], []],
    ["a host that does not connect while its peers do", [0], ["127.0.0.1:1"]],
  ])("ejects %s", async (_, late, ejected) => {
    const { run, heard, shortenedTimeouts } = await simulation(1, 3, {});
    for (const connect_timeout of [5000, 5])
      shortenedTimeouts.configure({ routes: [], upstreams: { app: { connect_timeout } } }, 0);
    run(5, 60, ({ host }) => ({ ms: 5, cause: late.includes(host) ? "connect_timeout" : undefined }));
    expect(heard("host_ejected", "ejection_blocked").map(({ host }) => host)).toEqual(ejected);
  });

  it("is not proven by requests that connected before it", async () => {
    const server = await holdingHost();
    const outlier = { consecutive_5xx: 1, max_ejection_percent: 100 };
    const weir = await proxyTo(server, { route: { retry: false }, upstream: { outlier } });
    const earlier = Array.from({ length: 10 }, () => weir.send());
    await server.holds(10);
    const { config } = weir.running;
    await weir.running.apply({
      ...config,
      upstreams: { app: { ...config.upstreams.app, connect_timeout: 5 } },
    });
    for (const reply of server.held) reply.end();
    await Promise.all(earlier);

    for (const { transport } of app(weir).hosts) {
      const send = transport.send.bind(transport);
      transport.send = (...request) => {
        process.nextTick(() => weir.clock.advance(5));
        return send(...request);
      };
    }
    expect((await weir.send()).cause).toBe("connect_timeout");
    expect(weir.eventsOf("host_ejected")).toEqual([]);
  });
});

it("takes back a host that passes its health checks when no request comes to probe it", async () => {
  const server = await host("a", 500);
  const outlier = { max_ejection_percent: 100 };
  const weir = await proxyTo(server, {
    upstream: { outlier, health_check: { path: "/health", interval: "5s" } },
  });
  const [{ health }] = app(weir).hosts;
  const check = async (nth: number) => {
    await weir.clock.advance(nth === 1 ? 0 : 5000);
    await expect.poll(() => health.passed).toBe(nth);
  };
  await check(1);
  await answers(weir, 5);
  for (let nth = 2; nth <= 8; nth++) await check(nth);
  expect(await weir.metric("weir_upstream_hosts_available")).toBe(0);

  await check(9);
  expect(weir.eventsOf("host_restored")).toMatchObject([{ by: "health_check" }]);
  expect(await weir.metric("weir_upstream_hosts_available")).toBe(1);
});
