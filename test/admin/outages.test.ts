import { expect, it } from "vitest";
import { outagesOf } from "../../gateway/admin/console/outages.ts";

/** Events are oldest first here; the window runs from 100 to 200. */
function outages(events: Record<number, string>, now: object = {}) {
  const snapshot = {
    status: { time: 200, started_at: 0 },
    since: 100,
    events: Object.entries(events)
      .map(([time, type]) => ({ type, time: Number(time), upstream: "app", host: "a:1" }))
      .reverse(),
  };
  return outagesOf(snapshot as never, "app", { host: "a:1", ...now } as never).map(({ from, to }) => [
    from,
    to,
  ]);
}

it("draws an ejection and its failed probes as one outage", () => {
  const events = { 110: "host_ejected", 120: "host_ejected", 140: "host_restored", 180: "host_ejected" };
  expect(outages(events, { ejection: {} })).toEqual([
    [180, 200],
    [110, 140],
  ]);
});

it("cuts outages to the window, also one whose start is forgotten", () => {
  expect(
    outages({ 10: "host_ejected", 20: "host_restored", 90: "host_ejected", 130: "host_restored" }),
  ).toEqual([[100, 130]]);
  expect(outages({}, { state: "unhealthy" })).toEqual([[100, 200]]);
});

it("believes the events when they know of a return before the list of hosts does", () => {
  expect(outages({ 190: "host_ejected", 199: "host_restored" }, { ejection: {} })).toEqual([[190, 199]]);
});
