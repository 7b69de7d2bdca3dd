import { describe, expect, it } from "vitest";
import { api, incident, STRANGER } from "../admin/support.ts";
import { weir as run } from "../cli/program.ts";
import { seeded } from "../support/clock.ts";
import { proxyTo } from "../support/gateway.ts";
import { simulation } from "./simulation.ts";
import { answers, app, holdingHost, host, reconfigure, tally, upstreamsOf, type Weir } from "./support.ts";

const call = (weir: Weir, method: string, name: string, more = "") =>
  api(weir, `/api/hosts/drain?host=${name}${more}`, { method });
const states = async (weir: Weir) =>
  (await api(weir, "/api/upstreams")).json.upstreams[0].hosts.map(({ state }) => state);

describe("a drained host", () => {
  it.each(["round_robin", "least_request", "random", "hash"])(
    "gets nothing under %s, through a reload, until it is put back",
    async (balance) => {
      const [a, b] = [await host("a"), await host("b")];
      const upstream = { hosts: [a.address, b.address], balance, hash_by: "none" };
      const weir = await proxyTo([], { upstream }, { random: seeded(1) });
      await answers(weir, 10);
      await call(weir, "POST", a.address);
      await expect.poll(() => a.sockets.size).toBe(0);
      await reconfigure(weir, { ...upstream, keep_alive: "9s" });
      expect(tally(await answers(weir, 10))).toEqual({ b: 10 });
      expect(await weir.metric("weir_host_state", { host: a.address })).toBe(-1);

      await call(weir, "DELETE", a.address);
      expect(await answers(weir, 20)).toContain("a");
      expect([weir.eventsOf("host_drained").length, weir.eventsOf("host_undrained").length]).toEqual([1, 1]);
    },
  );

  it("gets no retry, and no share of a panic", async () => {
    const [a, b] = [await host("a"), await host("b", 503)];
    const outlier = { consecutive_5xx: 1, max_ejection_percent: 100 };
    const upstream = { panic: 100, outlier };
    const weir = await proxyTo([a, b], { upstream, route: { retry: { on: ["gateway-error"] } } });
    await call(weir, "POST", a.address);
    expect(tally(await answers(weir, 5))).toEqual({ b: 5 });
  });

  it("is what weight 0 means, and only the file undoes that", async () => {
    const [a, b] = [await host("a"), await host("b")];
    const hosts = (weight: number) => [{ address: a.address, weight }, b.address];
    const weir = await proxyTo([], { upstream: { hosts: hosts(0) } });
    expect(await run(["drain", "--undo", a.address, "--admin", weir.adminUrl]).ended).toMatchObject({
      status: 1,
      stdout: `${a.address} of app stays drained, as the config gives it weight 0.\n`,
    });
    expect(tally(await answers(weir, 4))).toEqual({ b: 4 });
    await reconfigure(weir, { hosts: hosts(1) });
    expect(tally(await answers(weir, 4))).toEqual({ a: 2, b: 2 });
    await reconfigure(weir, { hosts: [{ address: a.address, weight: 0 }], balance: "hash", panic: 50 });
    expect([await answers(weir, 1), app(weir).panicking]).toEqual([["no_healthy_upstream"], false]);
  });

  it("is forgotten once the config drops it", async () => {
    const [a, b] = [await host("a"), await host("b")];
    const weir = await proxyTo([a, b]);
    await call(weir, "POST", a.address);
    await reconfigure(weir, { hosts: [b.address] });
    await reconfigure(weir, { hosts: [a.address, b.address] });
    expect(await states(weir)).toEqual(["healthy", "healthy"]);
  });

  it("can be named by a DNS name, and stays drained when its address comes back", async () => {
    let found = ["127.0.0.2", "127.0.0.3"];
    const weir = await proxyTo(["app.test:80", "127.0.0.4:80"], {}, { resolve: async () => found });
    await call(weir, "POST", "http://app.test:80");
    for (found of [["127.0.0.2"], ["127.0.0.2", "127.0.0.3"]]) {
      await weir.clock.advance(5000);
      await expect.poll(() => states(weir)).toEqual([...found.map(() => "drained"), "healthy"]);
    }
  });

  it("is not checked, and must pass a check to return", async () => {
    const [a, b] = [await host("a"), await host("b")];
    const weir = await proxyTo([a, b], { upstream: { health_check: "/health" } });
    await expect.poll(() => app(weir).checks.passed).toBe(2);
    await call(weir, "POST", a.address);
    a.health = 503;
    await weir.clock.advance(app(weir).config.health_check.interval * 1.1);
    await expect.poll(() => app(weir).checks.passed).toBe(3);
    expect(a.checks).toBe(1);
    await call(weir, "DELETE", a.address);
    expect(tally(await answers(weir, 4))).toEqual({ b: 4 });
    await expect.poll(() => states(weir)).toEqual(["unhealthy", "healthy"]);
  });

  it("is no suspect and gets no probe, until it is put back", async () => {
    const { weir, bad } = await incident();
    const suspects = async () => {
      await weir.clock.advance(10_000);
      await weir.running.services.diagnosis.working;
      return (await api(weir, "/api/why")).json.findings.map(({ suspect }) => suspect);
    };
    expect(await suspects()).toEqual([bad.address]);
    await call(weir, "POST", bad.address);
    expect(await suspects()).toEqual([]);
    await weir.clock.advance(60_000);
    await answers(weir, 2);
    expect([bad.seen.length, await weir.metric("weir_host_ejected")]).toEqual([3, 0]);
    await call(weir, "DELETE", bad.address);
    expect(await suspects()).toEqual([bad.address]);
  });

  it("is probed again if it was drained during a probe", async () => {
    const [a, b] = [await holdingHost(), await host("b")];
    const weir = await proxyTo([a, b], { upstream: { outlier: { consecutive_5xx: 1 } } });
    async function fail(nth: number, meanwhile?: () => Promise<unknown>) {
      const reply = weir.send();
      await a.holds(nth);
      await meanwhile?.();
      a.held[nth - 1].writeHead(500).end();
      await reply;
    }
    await fail(1);
    await weir.clock.advance(60_000);
    await fail(2, () => call(weir, "POST", a.address));
    await call(weir, "DELETE", a.address);
    await fail(3);
  });
});

describe("draining", () => {
  it("refuses a stranger, an unknown host, and the last host unless forced", async () => {
    const a = await host("a");
    const weir = await proxyTo(a);
    const path = `/api/hosts/drain?host=${a.address}&force=true`;
    expect((await api(weir, path, { method: "POST", headers: STRANGER })).status).toBe(401);
    expect((await call(weir, "POST", "127.0.0.1")).json).toMatchObject({ status: 404 });
    expect((await call(weir, "POST", a.address)).json.detail).toContain("no host is in service for app");
    expect(await answers(weir, 1)).toEqual(["a"]);
    await api(weir, path, { method: "POST" });
    expect(await answers(weir, 1)).toEqual(["no_healthy_upstream"]);
  });

  it("acts on no replica if one would lose its last host, and then waits for running requests", async () => {
    const [a, b] = [await holdingHost(), await host("b")];
    const [one, two] = [await proxyTo([a, b]), await proxyTo(a)];
    const drain = (...words: string[]) =>
      run(["drain", a.address, "--admin", one.adminUrl, "--admin", two.adminUrl, ...words]);
    expect(await drain().ended).toMatchObject({ status: 1, stderr: expect.stringContaining("Add --yes") });
    expect(await states(one)).toEqual(["healthy", "healthy"]);

    const reply = two.send();
    await a.holds(1);
    const [patient, hasty] = [drain("--yes"), drain("--yes", "--wait", "0")];
    expect(await hasty.ended).toMatchObject({
      status: 1,
      stdout: expect.stringContaining("still has 1 running"),
    });
    await expect.poll(() => patient.output.stderr).toContain("waiting for 1 running request");
    a.held[0].end("done");
    expect((await reply).text).toBe("done");
    expect(await patient.ended).toMatchObject({
      status: 0,
      stdout: expect.stringContaining("drained and idle"),
    });
    expect([await states(one), await states(two)]).toEqual([["drained", "healthy"], ["drained"]]);
  });
});

describe("slow_start", () => {
  /** The share of each ten seconds' requests that goes to a third host, from when it joins. */
  async function ramp(settings: object) {
    const { upstream, run } = await simulation(1, 2, settings);
    const hosts = [1, 2, 3].map((port) => `127.0.0.1:${port}`);
    (await upstream.prepare(upstreamsOf({ hosts, ...settings }).app))();
    const keys: Set<number>[] = [];
    const shares = [0, 1, 2, 3, 4].map(() => {
      const picks = [];
      run(
        10,
        600,
        (pick) => picks.push(upstream.hosts[2].inFlight > 0 ? pick : {}) && { ms: 0 },
        (nth) => nth % 2000,
      );
      const its = picks.filter(({ endpoint }) => endpoint !== undefined);
      keys.push(new Set(its.map(({ endpoint }) => endpoint)));
      return its.length / picks.length;
    });
    return { shares, keys };
  }
  const near = (shares: number[], parts: number[]) =>
    shares.forEach(
      (share, nth) => void expect(Math.abs(share - parts[nth] / (2 + parts[nth]))).toBeLessThan(0.035),
    );

  it.each(["round_robin", "least_request", "random", "hash"])(
    "ramps up a new host under %s",
    async (balance) => {
      near((await ramp({ balance, slow_start: "40s" })).shares, [0.145, 0.375, 0.625, 0.875, 1]);
    },
  );

  it("follows its floor and its curve", async () => {
    const slow_start = { window: "40s", min_percent: 50, aggression: 2 };
    near((await ramp({ slow_start })).shares, [0.5, 0.61, 0.79, 0.93, 1]);
  });

  it("moves a key to its host once", async () => {
    const { keys } = await ramp({ balance: "hash", slow_start: "40s" });
    for (const [nth, earlier] of keys.slice(0, -1).entries())
      expect([...earlier].filter((key) => !keys[nth + 1].has(key))).toEqual([]);
  });

  it("ramps up a host that is back, and shares evenly among hosts that are equally cold", async () => {
    const [a, b] = [await host("a"), await host("b")];
    const slow_start = { window: "1m", min_percent: 0 };
    const weir = await proxyTo([a, b], { upstream: { slow_start } }, { random: () => 0.5 });
    const cycle = async ({ address }) => [
      await call(weir, "POST", address),
      await call(weir, "DELETE", address),
    ];
    await cycle(a);
    expect(tally(await answers(weir, 6))).toEqual({ b: 6 });
    expect((await api(weir, "/api/upstreams")).json.upstreams[0].hosts[0].warming_percent).toBe(1);
    await cycle(b);
    expect(tally(await answers(weir, 6))).toEqual({ a: 3, b: 3 });
  });
});
