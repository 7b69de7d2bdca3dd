import { describe, expect, it } from "vitest";
import { parseConfig } from "../../gateway/config/parse.ts";
import { weir as run } from "../cli/program.ts";
import { Dice } from "../diagnosis/trial/dice.ts";
import { backend, deadAddress } from "../support/backend.ts";
import { send } from "../support/client.ts";
import { gateway } from "../support/gateway.ts";
import { release, splitOf, version } from "./support.ts";

const CANARY = { route: "main", upstream: "canary" };

async function withdrawn(...settings: Parameters<typeof release>) {
  const weir = await release(...settings);
  await weir.load(40);
  expect(weir.eventsOf("upstream_withdrawn")).toMatchObject([CANARY]);
  return weir;
}

describe("split_guard", () => {
  it("withdraws a canary that fails, and says so everywhere", async () => {
    const inbox = await backend(200);
    const weir = await withdrawn(500, {}, { notify: { webhook: `http://${inbox.address}` } });
    const cost = weir.canary.seen.length;
    expect(cost).toBeLessThan(10);
    expect(await weir.load(20)).not.toContain("canary");
    expect(weir.eventsOf("upstream_withdrawn")).toMatchObject([
      { reason: "failures", evidence: { requests: cost, affected: cost, rest_affected: 0, status: 500 } },
    ]);

    expect(await weir.metric("weir_split_withdrawn", CANARY)).toBe(1);
    expect(await weir.metric("weir_split_withdrawals_total", { ...CANARY, reason: "failures" })).toBe(1);
    expect(await weir.metric("weir_split_requests_total", { ...CANARY, result: "failed" })).toBe(cost);
    expect(await weir.metric("weir_split_share", { upstream: "stable" })).toBe(1);

    const words = `canary is withdrawn from route main: ${cost} of its ${cost} requests failed (500), against 0 of`;
    await expect.poll(() => String(inbox.seen[0]?.body)).toContain(words);
    await weir.clock.advance(10_000);
    await expect
      .poll(async () => JSON.parse((await send(weir.adminUrl, "/api/why")).text).findings)
      .toMatchObject([{ kind: "upstream", suspect: "canary", text: expect.stringContaining(words) }]);
  });

  it.each([
    ["a new 4xx", 404, {}, "client_errors"],
    ["failures that a fallback hides", 503, { fallback: "stable" }, "failures"],
    ["failures on a route with a cache", 500, { cache: true }, "failures"],
  ])("withdraws for %s", async (_, status, route, reason) => {
    const weir = await withdrawn(status, route);
    expect(weir.eventsOf("upstream_withdrawn")).toMatchObject([{ reason, evidence: { status } }]);
  });

  it("withdraws for slowness, once it has lasted", async () => {
    const weir = await release(200);
    const slow = await backend((reply) => weir.clock.advance(2000).then(() => reply.end()));
    await weir.reload({}, { hosts: [slow.address] });
    await weir.load(50);
    expect(weir.eventsOf("upstream_withdrawn")).toEqual([]);
    await weir.load(90);
    expect(weir.eventsOf("upstream_withdrawn")).toMatchObject([{ ...CANARY, reason: "latency" }]);
  });

  it("withdraws neither of two that fail alike, though a fallback gives one a second try", async () => {
    const weir = await release(200);
    const dice = new Dice("flaky");
    const flaky = () =>
      backend((reply, { headers }) => {
        const isSecondTry = asked.has(headers["x-nth"]);
        asked.add(headers["x-nth"]);
        reply.writeHead(!isSecondTry && dice.chance(0.5) ? 500 : 200).end();
      });
    const asked = new Set<unknown>();
    await weir.reload(
      { fallback: "stable", retry: false },
      { hosts: [(await flaky()).address] },
      { hosts: [(await flaky()).address] },
    );
    await weir.load(150, (nth) => ({ "x-nth": `${nth}` }));
    expect(weir.eventsOf("upstream_withdrawn")).toEqual([]);
    expect(
      await weir.metric("weir_split_requests_total", { upstream: "stable", result: "failed" }),
    ).toBeGreaterThan(30);
  });

  it("withdraws a canary whose host is ejected by the failure that proves it bad", async () => {
    const weir = await release(500);
    await weir.reload(
      { split: splitOf({ stable: 95, canary: 5 }) },
      { outlier: { max_ejection_percent: 100 } },
    );
    while (weir.eventsOf("host_ejected").length === 0) await weir.load(1);
    await weir.load(5);
    expect(weir.eventsOf("upstream_withdrawn")).toMatchObject([{ ...CANARY, evidence: { affected: 5 } }]);
  });

  it("does not take one user's failures for the canary's, but does many users'", async () => {
    const weir = await release(200, { split_by: "header:x-user" });
    const user = (nth: number) => ({ "x-user": `u${nth}` });
    const unlucky = (await weir.load(20, user)).indexOf("canary");
    weir.canary.status = 401;
    await weir.load(60, (nth) => (nth % 3 ? user(unlucky) : user(unlucky === 0 ? 1 : 0)));
    expect(weir.eventsOf("upstream_withdrawn")).toEqual([]);
    await weir.load(80, user);
    expect(weir.eventsOf("upstream_withdrawn")).toMatchObject([{ ...CANARY, reason: "client_errors" }]);
  });

  it("withdraws none when all fail alike, and never the last", async () => {
    const weir = await release(500);
    weir.stable.status = 500;
    await weir.load(60);
    expect(weir.eventsOf("upstream_withdrawn")).toEqual([]);
    weir.stable.status = 200;
    await weir.clock.advance(60_000);
    await weir.load(60);
    weir.stable.status = 500;
    expect(await weir.load(40)).not.toContain("canary");
    expect(weir.eventsOf("upstream_withdrawn")).toMatchObject([CANARY]);
  });

  it("does not hold weir's own refusals against an upstream", async () => {
    const weir = await release(200);
    await weir.reload({}, { max_requests: 0 });
    expect((await weir.load(60)).filter((text) => text.includes("overloaded")).length).toBeGreaterThan(10);
    expect(weir.eventsOf("upstream_withdrawn")).toEqual([]);
  });

  it("keeps it out through a reload that is about something else", async () => {
    const weir = await withdrawn(500);
    await weir.reload({ timeout: "3s", split: splitOf({ canary: 30, stable: 70 }) }, { max_requests: 9 });
    await weir.clock.advance(600_000);
    expect(await weir.load(20)).not.toContain("canary");
    expect(weir.eventsOf("upstream_restored")).toEqual([]);
  });

  it.each([
    ["hosts_changed", async () => [{}, { hosts: [(await version("canary")).address] }]],
    ["split_changed", async () => [{ split: splitOf({ stable: 60, canary: 40 }) }]],
    ["split_changed", async () => [{ split_guard: false }]],
  ])("puts it back on a reload: %s", async (by, change) => {
    const weir = await withdrawn(500);
    await weir.reload(...(await change()));
    expect(weir.eventsOf("upstream_restored")).toMatchObject([{ ...CANARY, by }]);
    expect(await weir.load(15)).toContain("canary");
  });

  it("puts it back when none of its name's old addresses is left", async () => {
    const [stable, canary] = await Promise.all([version("stable"), version("canary", 500)]);
    let addresses = ["127.0.0.1"];
    const weir = await gateway(
      {
        upstreams: {
          stable: { hosts: [stable.address] },
          canary: { hosts: [`canary.test:${canary.port}`], outlier: false },
        },
        routes: [{ name: "main", split: splitOf({ stable: 7, canary: 3 }), split_guard: true }],
      },
      {
        random: new Dice("dns").next,
        resolve: async () => addresses,
      },
    );
    for (let sent = 0; sent < 50; sent++) await weir.send();
    for (const [next, out] of [
      [["127.0.0.1", "127.0.0.2"], 1],
      [["127.0.0.2"], 0],
    ] as const) {
      addresses = [...next];
      await weir.clock.advance(10_000);
      expect(await weir.metric("weir_split_withdrawn", CANARY)).toBe(out);
    }
  });

  it("lets an operator restore it, and then judges it afresh", async () => {
    const weir = await withdrawn(500);
    const restore = (query: string) =>
      send(weir.adminUrl, `/api/splits/restore?${query}`, { method: "POST" });
    for (const [query, status] of Object.entries({
      "": 400,
      "upstream=canary&rout=x": 400,
      "upstream=x": 404,
      "upstream=canary&route=x": 404,
    }))
      expect((await restore(query)).status, query).toBe(status);
    expect((await restore("upstream=stable")).text).toBe('{"restored":[]}');
    expect((await restore("upstream=canary")).text).toBe('{"restored":["main"]}');
    expect(weir.eventsOf("upstream_restored")).toMatchObject([{ ...CANARY, by: "operator" }]);
    await weir.load(40);
    expect(weir.eventsOf("upstream_withdrawn")).toHaveLength(2);
  });

  it("shows in weir status, and weir restore acts on every replica", async () => {
    const replicas = await Promise.all([withdrawn(500), withdrawn(500), release(200)]);
    const admins = replicas.flatMap(({ adminUrl }) => ["--admin", adminUrl]);
    const both = replicas
      .slice(0, 2)
      .map(({ adminUrl }) => new URL(adminUrl).host)
      .join(", ");
    const { stdout } = await run(["status", ...admins]).ended;
    expect(stdout).toMatch(new RegExp(`canary +main +withdrawn +\\d+ of its .* \\[on ${both}\\]`));
    expect(await run(["restore", "canary", ...admins]).ended).toMatchObject({
      status: 0,
      stdout: `canary is back in route main on ${both}.\n`,
    });
    expect(replicas.map((weir) => weir.eventsOf("upstream_restored").length)).toEqual([1, 1, 0]);
  });

  it("gives the share of an upstream with no host to the others, as an unguarded split does not", async () => {
    const weir = await release(200);
    await weir.reload({}, { hosts: [] });
    expect(new Set(await weir.load(20))).toEqual(new Set(["stable"]));
    await weir.reload({ split_guard: false }, { hosts: [] });
    expect((await weir.load(20)).join()).toContain("no_healthy_upstream");
  });

  it("passes over an upstream whose host is ejected, until a probe brings it back", async () => {
    const weir = await release(500);
    await weir.reload({}, { outlier: { consecutive_5xx: 2, max_ejection_percent: 100 } });
    await weir.load(30);
    expect(weir.exchanges.filter(({ status }) => status !== 200)).toHaveLength(2);
    expect(await weir.metric("weir_split_share", CANARY)).toBe(0);
    weir.canary.status = 200;
    await weir.clock.advance(60_000);
    await weir.load(20);
    expect(await weir.metric("weir_split_share", CANARY)).toBe(0.3);
    expect(weir.eventsOf("upstream_withdrawn")).toEqual([]);
  });

  it("withdraws a canary that refuses connections", async () => {
    const weir = await release(200, { retry: false });
    await weir.reload({}, { hosts: [await deadAddress()] });
    await weir.load(40);
    expect(weir.eventsOf("upstream_withdrawn")).toMatchObject([{ evidence: { status: 502 } }]);
  });
});

describe("the baseline", () => {
  const outOf = (weir: Awaited<ReturnType<typeof release>>) =>
    weir.eventsOf("upstream_withdrawn").map(({ upstream }) => upstream);

  it("stays when the canary serves a path that it lacks, or is far faster", async () => {
    const weir = await release(200);
    const slow = await backend((reply) => weir.clock.advance(2000).then(() => reply.writeHead(404).end()));
    await weir.reload({}, {}, { hosts: [slow.address] });
    await weir.load(150);
    expect(outOf(weir)).toEqual([]);
  });

  it("outlives a short outage of its own, but not a long one", async () => {
    const weir = await release(200);
    async function spell(status: number, seconds: number) {
      weir.stable.status = status;
      for (let passed = 0; passed < seconds; passed += 5) {
        await weir.load(15);
        await weir.clock.advance(5000);
      }
    }
    await spell(500, 35);
    await spell(200, 40);
    expect(outOf(weir)).toEqual([]);
    await spell(500, 90);
    expect(outOf(weir)).toEqual(["stable"]);
  });

  const at = (stable: number, canary: number, split_guard: unknown = true) => ({
    split: splitOf({ canary, stable }),
    split_guard,
  });
  const plain = { split: undefined, split_guard: false, upstream: "stable" };

  it.each([
    ["is the heaviest at first", [at(30, 70)], "canary"],
    ["is kept while the weights rise", [at(70, 30), at(50, 50), at(30, 70)], "stable"],
    ["is the route's upstream before the split", [plain, at(30, 70)], "stable"],
    ["passes on once a release is complete", [at(70, 30), at(0, 100), at(70, 30)], "canary"],
    ["can be named", [at(30, 70, { baseline: "stable" })], "stable"],
    ["can be named later", [at(30, 70), at(30, 70, { baseline: "stable" })], "stable"],
    ["is neither of two equals", [at(50, 50)], undefined],
  ])("%s", async (_, [first, ...later], baseline) => {
    for (const name of ["stable", "canary"] as const) {
      const weir = await release(200, first);
      for (const route of later) await weir.reload({ upstream: undefined, ...route });
      weir[name].status = 404;
      await weir.load(50);
      expect(outOf(weir)).toEqual(name === baseline ? [] : [name]);
    }
  });

  it("must be in the split", () => {
    const upstreams = { stable: "127.0.0.1:1", canary: "127.0.0.1:2", old: "127.0.0.1:3" };
    expect(() => parseConfig({ upstreams, routes: [at(1, 1, { baseline: "old" })] })).toThrow(
      /split_guard\.baseline.*must be an upstream of the split/s,
    );
  });
});
