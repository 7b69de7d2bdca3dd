import { describe, expect, it } from "vitest";
import { MIN_TIMINGS, slowdownOf } from "../../gateway/policies/mirror/report/speed.ts";
import { Tally } from "../../gateway/policies/mirror/report/tally.ts";
import type { Timing } from "../../gateway/policies/mirror/report/types.ts";
import { weir as program } from "../cli/program.ts";
import { seeded } from "../support/clock.ts";
import { gateFailures, json, mirrored } from "./support.ts";

const RUNS = 1000;

interface World {
  /** Production's median. */
  ms: number;
  /** The spread of the logarithm of a time: between requests, and between the two replies to one. */
  mix?: number;
  jitter?: number;
  /** Staging's true factor, on this share of requests; and what its network adds. */
  factor?: number;
  share?: number;
  hopMs?: number;
  /** The chance that a side pauses for 200 ms, which delays ten requests in a row. */
  pauses?: number;
}

function timings(world: World, pairs: number, random: () => number): Timing[] {
  const { ms, mix = 0.5, jitter = 0.3, factor = 1, share = 1, hopMs = 0, pauses = 0 } = world;
  const spread = (sigma: number) =>
    Math.exp(sigma * Math.sqrt(-2 * Math.log(1 - random())) * Math.cos(2 * Math.PI * random()));
  const pausedUntil = [0, 0];
  return Array.from({ length: pairs }, (_, nth) => {
    const work = ms * spread(mix);
    const [production, staging] = [1, random() < share ? factor : 1].map((times, side) => {
      if (random() < pauses) pausedUntil[side] = nth + 10;
      return times * work * spread(jitter) + (nth < pausedUntil[side] ? 200 : 0);
    });
    return [production, staging + hopMs, nth];
  });
}

/** The percentage of runs that `--max-slowdown 2` stops. */
function stopped(world: World, pairs: number, limit = 2) {
  const random = seeded(pairs * 2654435761);
  const runs = pairs > 100 ? RUNS / 4 : RUNS;
  let count = 0;
  for (let run = 0; run < runs; run++) if (slowdownOf(timings(world, pairs, random), limit)) count++;
  return (100 * count) / runs;
}

describe.each([100, 1000])("over %i pairs, a limit of 2", (pairs) => {
  it.each<[string, World]>([
    ["an equal staging with noisy, fast replies", { ms: 0.5, jitter: 1.5 }],
    ["an equal staging that is 3 ms further away", { ms: 0.3, hopMs: 3 }],
    ["an equal staging where both sides pause", { ms: 1, pauses: 0.003 }],
    ["a staging that is just at the limit", { ms: 50, factor: 2 }],
  ])("seldom stops %s", (_, world) => {
    expect(stopped(world, pairs)).toBeLessThanOrEqual(1);
  });

  it.each<[string, World]>([
    ["3 times slower", { ms: 50, factor: 3 }],
    ["500 times slower, on fast replies", { ms: 0.2, factor: 500 }],
    ["50 times slower on a fifth of the requests", { ms: 10, factor: 50, share: 0.2 }],
  ])("stops a staging that is %s", (_, world) => {
    expect(stopped(world, pairs)).toBeGreaterThanOrEqual(90);
  });
});

it("slow replies count where they were sent, although they all come in last", () => {
  const tally = new Tally(0);
  const sent = Array.from({ length: 100 }, (_, at) => ({ at, ms: at % 5 === 0 ? 5000 : 10 }));
  for (const { at, ms } of sent.sort((a, b) => a.ms - b.ms))
    tally.addSides({ failed: false, ms: 10 }, { failed: false, ms }, at);
  expect(slowdownOf(tally.timings(0), 2)).toEqual({ percentile: 90, productionMs: 10, stagingMs: 5000 });
});

it.each([
  [MIN_TIMINGS, "staging is slower than the 2× allowed: its p90 is 500ms against production's 9ms"],
  [MIN_TIMINGS - 1, "8 timed, fewer than the 9 needed to judge speed"],
  [undefined, "a gateway is too old to report the timings that speed is judged by"],
])("a slow staging does not pass on %s timings", (count, reason) => {
  const timings = count && Array.from({ length: count }, (_, nth) => [nth + 1, 500, nth]);
  const report = { ...new Tally(0).report(0), route: "a", upstream: "b", timings };
  expect(gateFailures([report], { maxMismatch: 1, minSamples: 0, maxSlowdown: 2 })).toEqual([
    `a → b: ${reason}`,
  ]);
});

it("weir diff stops a slow staging only if it is asked to", async () => {
  const held = [];
  const weir = await mirrored(
    { production: json({}), staging: (reply) => held.push(reply) },
    { compare: true },
  );
  for (let sent = 0; sent < 20; sent++) await weir.send();
  await expect.poll(() => held.length).toBe(20);
  await weir.clock.advance(500);
  for (const reply of held) json({})(reply);
  await weir.report(20);

  const diff = (...words) =>
    program(["diff", "--admin", weir.adminUrl, "--min-samples", "20", ...words]).ended;
  const [plain, strict] = await Promise.all([diff(), diff("--max-slowdown", "2", "--format", "markdown")]);
  expect([plain.status, strict.status]).toEqual([0, 1]);
  expect(strict.stdout).toContain(
    "- `main → staging: staging is slower than the 2× allowed: its p50 is 500ms",
  );
});
