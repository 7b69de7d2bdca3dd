import fc from "fast-check";
import { describe, expect, it, vi } from "vitest";
import { timeLimit } from "../../gateway/core/clock.ts";
import { BEAT_MS, Heartbeat } from "../../gateway/core/event-loop.ts";
import { StallingClock } from "../support/clock.ts";

function beating(gaps: number[]) {
  const loop = new Heartbeat();
  let now = 0;
  for (const gap of [0, ...gaps]) {
    now += gap;
    loop.beat(now);
  }
  return { loop, now };
}

describe("the measure of the event loop", () => {
  it("loses nothing to the usual jitter of timers", () => {
    const { loop, now } = beating([20, 21, 25, 20, 29]);
    expect(loop.lost(now)).toBe(0);
  });

  it("counts a pause before the beat that ends it has run, and only once", () => {
    const { loop, now } = beating([20]);
    expect(loop.lost(now + 2300)).toBe(2270);
    loop.beat(now + 2300);
    expect(loop.lost(now + 2310)).toBe(2270);
  });

  it("shows a delay for a saturated loop, but not for one pause", () => {
    expect(beating([20, 20, 2300]).loop.delay()).toBe(0);
    expect(beating([150, 120, 2300]).loop.delay()).toBe(100);
  });

  it("leaves a beat of working time in every turn, however long", () => {
    fc.assert(
      fc.property(fc.array(fc.integer({ min: BEAT_MS, max: 10_000 })), (gaps) => {
        const { loop, now } = beating(gaps);
        expect(now - loop.lost(now)).toBeGreaterThanOrEqual(gaps.length * BEAT_MS);
      }),
      { seed: 1 },
    );
  });
});

describe("a time limit", () => {
  it("gives back the time that weir lost, and no more", async () => {
    const clock = new StallingClock();
    const expire = vi.fn();
    timeLimit(clock, 2000, expire);
    await clock.advance(500);
    await clock.stall(2300);
    await clock.advance(1499);
    expect(expire).not.toHaveBeenCalled();
    await clock.advance(1);
    expect(expire).toHaveBeenCalledOnce();
  });

  it("can still be cancelled by what is read after it fell due", async () => {
    const clock = new StallingClock();
    const expire = vi.fn();
    const limit = timeLimit(clock, 100, expire);
    const advancing = clock.advance(100);
    limit.cancel();
    await advancing;
    expect(expire).not.toHaveBeenCalled();
  });
});
