import { afterEach, beforeEach, expect, it, vi } from "vitest";
import { systemClock } from "../../gateway/core/clock.ts";
import { PARKED_MS } from "../../gateway/core/system-timer.ts";

beforeEach(() => void vi.useFakeTimers());
afterEach(() => {
  vi.runAllTimers();
  vi.useRealTimers();
});

it.each([1, 2 * PARKED_MS - 1, 2 * PARKED_MS, 15_000])("runs a timer of %i ms on time, once", (ms) => {
  systemClock.after(1000, () => {});
  vi.advanceTimersByTime(PARKED_MS / 3);
  const run = vi.fn();
  systemClock.after(ms, run);
  vi.advanceTimersByTime(ms - 1);
  expect(run).not.toHaveBeenCalled();
  vi.advanceTimersByTime(2);
  expect(run).toHaveBeenCalledOnce();
});

it.each([0, PARKED_MS])("leaves nothing behind of timers that are cancelled after %i ms", (ms) => {
  const run = vi.fn();
  const timers = Array.from({ length: 100 }, () => systemClock.after(15_000, run));
  expect(vi.getTimerCount()).toBe(1);
  vi.advanceTimersByTime(ms);
  for (const timer of timers) timer.cancel();
  vi.advanceTimersByTime(PARKED_MS);
  expect(vi.getTimerCount()).toBe(0);
  expect(run).not.toHaveBeenCalled();
});
