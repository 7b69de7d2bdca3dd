import { describe, expect, it } from "vitest";
import { narrate } from "../../gateway/telemetry/narrate.ts";
import { backend } from "../support/backend.ts";
import { send } from "../support/client.ts";
import { proxyTo } from "../support/gateway.ts";
import { simulation } from "./simulation.ts";
import { answers } from "./support.ts";

const SLOW = { outlier: { slow: true } };
const SEEDS = Array.from({ length: 10 }, (_, nth) => nth + 1);

/** A log-normal factor around 1. */
const noise = (random: () => number, spread: number) =>
  Math.exp(spread * Math.sqrt(-2 * Math.log(1 - random())) * Math.cos(2 * Math.PI * random()));

describe("a slow host", () => {
  it.each([
    { hosts: 3, endpoints: 1, usual: 15, slow: 700, balance: "round_robin" },
    { hosts: 2, endpoints: 1, usual: 100, slow: 600, balance: "round_robin" },
    { hosts: 3, endpoints: 1, usual: 15, slow: 3000, balance: "round_robin" },
    { hosts: 5, endpoints: 40, usual: 15, slow: 300, balance: "round_robin" },
    { hosts: 3, endpoints: 3, usual: 15, slow: 700, balance: "least_request" },
  ])(
    "is ejected within 30 s at 10 requests a second to each: %o",
    async ({ hosts, endpoints, usual, slow, balance }) => {
      for (const seed of SEEDS) {
        const { run, heard, random } = await simulation(seed, hosts, { ...SLOW, balance });
        const onset = 1000 * (seed - 1);
        const answer = ({ host, at }) => ({
          ms: (host === 0 && at >= onset ? slow : usual) * noise(random, 0.3),
        });
        run(onset / 1000 + 30, 10 * hosts, answer, () => Math.floor(random() * endpoints));
        expect(heard("host_ejected"), `seed ${seed}`).toMatchObject([
          { host: "127.0.0.1:1", reason: "slow" },
        ]);
      }
    },
  );

  it("stays out until a probe is quick", async () => {
    const { run, heard } = await simulation(1, 3, SLOW);
    run(60, 30, ({ host }) => ({ ms: host === 0 ? 700 : 15 }));
    expect(heard("host_ejected", "host_restored").map(narrate)).toEqual([
      expect.stringMatching(/ejected for 30s: \d+ replies took 700ms, where its peers take 15ms$/),
      expect.stringMatching(/ejected for 60s: its probe took 700ms, where its peers take 15ms$/),
    ]);
    run(60, 30, () => ({ ms: 700 }));
    expect(heard("host_restored"), "its peers are no quicker now").toMatchObject([{ by: "probe" }]);
  });

  it.each([50, 100])(
    "comes back when its only peer fails, under a cap of %i",
    async (max_ejection_percent) => {
      const { run, upstream } = await simulation(1, 2, { outlier: { slow: true, max_ejection_percent } });
      run(25, 20, ({ host }) => ({ ms: host === 0 ? 700 : 15 }));
      expect(upstream.available.map(({ label }) => label)).toEqual(["127.0.0.1:2"]);
      run(2, 20, ({ host }) => (host === 0 ? { ms: 700 } : { ms: 1, cause: "connect_failure" }));
      expect(upstream.available.map(({ label }) => label)).toEqual(["127.0.0.1:1"]);
    },
  );

  it("is reported, and keeps its share, without the key", async () => {
    const taking = (ms: number) => backend((reply) => weir.clock.advance(ms).then(() => reply.end()));
    const [slow, quick] = [await taking(700), await taking(15)];
    const weir = await proxyTo([slow, quick]);
    await answers(weir, 90);
    expect(weir.eventsOf("host_slow")).toMatchObject([{ host: slow.address }]);
    expect(slow.seen).toHaveLength(45);
    expect(await weir.metric("weir_host_slow", { host: slow.address })).toBe(1);
    expect(await weir.metric("weir_host_slow", { host: quick.address })).toBe(0);
    expect((await send(weir.adminUrl, "/api/upstreams")).text).toContain(
      "took 700ms, where its peers take 15ms",
    );

    await weir.clock.advance(120_000);
    expect(await weir.metric("weir_host_slow")).toBe(0);
  });
});

describe("no host is slow", () => {
  it.each([
    [
      "for noise on fast replies",
      {},
      ({ host, random }) => ({ ms: (host === 0 ? 8 : 1) * noise(random, 1) }),
    ],
    ["for a long tail", {}, ({ random }) => ({ ms: 80 * noise(random, 1.5) })],
    ["for cache misses", {}, ({ random }) => ({ ms: random() < 0.35 ? 400 : 3 })],
    ["when all slow down and recover together", {}, ({ at }) => ({ ms: at % 120_000 > 60_000 ? 2000 : 15 })],
    [
      "for weir's pauses, even if they were not discounted",
      {},
      ({ at }) => ({ ms: 5 + Math.max(0, 2500 - (at % 6000)) }),
    ],
    [
      "for getting the heavy endpoints",
      { balance: "hash", hash_by: "ip" },
      ({ endpoint }) => ({ ms: endpoint === 0 ? 900 : 10 }),
    ],
    [
      "beside one that turns requests away at once",
      {},
      ({ host }) => (host === 0 ? { status: 404, ms: 1 } : { ms: 300 }),
    ],
  ])("%s", async (_, settings, answer) => {
    for (const seed of SEEDS) {
      const hosts = 2 + (seed % 3);
      const { run, heard, random } = await simulation(seed, hosts, { ...SLOW, ...settings });
      const endpoints = seed % 2 === 0 ? 2 : 20;
      const perHost = seed > 5 ? 2 : 10;
      run(
        600,
        perHost * hosts,
        (request) => answer({ ...request, random }),
        () => Math.floor(random() * endpoints),
      );
      expect(heard("host_ejected", "host_slow"), `seed ${seed}`).toEqual([]);
    }
  });
});
