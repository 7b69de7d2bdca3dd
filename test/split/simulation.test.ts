import { describe, expect, it } from "vitest";
import { Trial } from "../../gateway/policies/split/trial.ts";
import { ALWAYS_FAILING, EQUAL, runs, WORSE } from "./simulation.ts";

describe("in simulation, split_guard", () => {
  // `figures.ts` runs the busier worlds, and many more hours of these.
  it("withdraws one of two equal upstreams in under 1% of hours", () => {
    const hours = Object.entries(EQUAL)
      .filter(([, { perSecond }]) => perSecond <= 20)
      .flatMap(([name, world]) => runs(name, world, 20 / world.perSecond));
    expect(hours.filter(({ withdrawn }) => withdrawn).length).toBeLessThan(hours.length / 100);
  }, 60_000);

  it.each(Object.entries(ALWAYS_FAILING))("loses under 20 requests to a canary that %s", (name, world) => {
    for (const { withdrawn, reason, cost } of runs(name, world, 10)) {
      expect([withdrawn, reason]).toEqual(["canary", "failures"]);
      expect(cost).toBeLessThan(20);
    }
  });

  it.each(Object.entries(WORSE))("withdraws a canary that %s", (name, world) => {
    const expected = { 500: "failures", 400: "client_errors" }[world.fault.status] ?? "latency";
    for (const { withdrawn, reason } of runs(name, world, 5))
      expect([withdrawn, reason]).toEqual(["canary", expected]);
  });

  it("gives no verdict on an upstream that fails fast while the rest hang", () => {
    const trial = new Trial({ baseline: false, upstreams: 2, sticky: false, cached: false }, 0);
    const see = (own: boolean, status: number) =>
      trial.observe(
        { own, chance: 0.1, user: undefined, now: 0 },
        { status, failed: status >= 500, refused: false, waitedMs: 1 },
      );
    for (let nth = 0; nth < 9; nth++) see(false, 200);
    for (let nth = 0; nth < 100; nth++) expect(see(true, 500)).toBeUndefined();
    expect(see(false, 200)).toMatchObject({ reason: "failures" });
  });

  it.each([
    ["fails one request in 500", { status: 500, share: 0.002 }],
    ["starts cold, and is slow for 12 s", { slowdown: 20, until: 12_000 }],
    ["is a fifth slower", { slowdown: 1.2 }],
  ])("keeps a canary that %s, however sure that is", (name, fault) => {
    expect(runs(name, { perSecond: 40, share: 0.5, fault }, 1)).toMatchObject([{ withdrawn: undefined }]);
  });
});
