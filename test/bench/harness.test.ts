import { afterEach, describe, expect, it, vi } from "vitest";
import { target } from "./harness/report.ts";
import { type Entrant, interleave, ratioOf } from "./harness/rounds.ts";
import { scoped } from "./harness/scope.ts";
import { percentile, summarise } from "./harness/statistics.ts";
import { latencyOf, openLoop } from "./load/open-loop.ts";
import { SMALL_GET } from "./load/workloads.ts";
import { checkTotals } from "./load/wrk.ts";
import { SMALL_REPLY, startScriptedHost } from "./servers/scripted.ts";

afterEach(() => vi.restoreAllMocks());

describe("statistics", () => {
  it("gives the median and the extremes", () => {
    expect(summarise([10, 2, 9])).toEqual({ median: 9, low: 2, high: 10 });
    expect(summarise([10, 2, 9, 3]).median).toBe(6);
  });

  it("takes percentiles by nearest rank", () => {
    const values = Array.from({ length: 200 }, (_, index) => 200 - index);
    expect([50, 99, 100].map((rank) => percentile(values, rank))).toEqual([100, 198, 200]);
  });
});

describe("rounds", () => {
  function entrant(name: string, turns: string[], failsInRound?: number): Entrant<"speed"> {
    return {
      name,
      prepare: async () => async (round) => {
        turns.push(name);
        if (round === failsInRound) throw new Error("socket errors");
        return { speed: 1 };
      },
    };
  }

  it("lets each entrant go first in turn", async () => {
    vi.spyOn(console, "error").mockImplementation(() => {});
    const turns: string[] = [];
    await interleave("test", 3, [entrant("a", turns), entrant("b", turns), entrant("c", turns)]);
    expect(turns.join("")).toBe("abcbcacab");
  });

  it("meets no target on the good rounds of an entrant that broke later", async () => {
    vi.spyOn(console, "error").mockImplementation(() => {});
    const log = vi.spyOn(console, "log").mockImplementation(() => {});
    const results = await interleave("test", 3, [entrant("sound", []), entrant("broken", [], 1)]);
    expect(results[1]).toEqual({ name: "broken", samples: [], failure: "socket errors" });

    target("as fast", ratioOf(results, "speed", "broken", "sound"), "×", (ratio) => ratio >= 1);
    expect(log).toHaveBeenCalledWith(expect.stringContaining("not measured"));
  });
});

describe("wrk's totals", () => {
  const sound = { requests: 10, bytes: 12_000, errorReplies: 0, socketErrors: 0 };

  it.each([
    [{ errorReplies: 1 }, "1 of 10 replies were not 200"],
    [{ socketErrors: 2 }, "2 socket errors"],
    [{ bytes: 2000 }, "shorter"],
    [{ requests: 0 }, "no request"],
  ])("disqualify with %o", (fault, reason) => {
    expect(() => checkTotals(sound, SMALL_GET)).not.toThrow();
    expect(() => checkTotals({ ...sound, ...fault }, SMALL_GET)).toThrow(reason);
  });

  it("disqualify a run of refusals in which a request got through", () => {
    expect(() => checkTotals({ ...sound, errorReplies: 9 }, { ...SMALL_GET, status: 429 })).toThrow(
      "not 429",
    );
  });
});

describe("the open loop", () => {
  it("keeps sending while nothing is answered, and counts a short reply as an error", () =>
    scoped(async (scope) => {
      const waiting: ((body: Buffer) => void)[] = [];
      const host = await startScriptedHost(scope, (_, outgoing) => {
        if (waiting.push((body) => outgoing.end(body)) < 10) return;
        for (const [index, answer] of waiting.entries()) answer(SMALL_REPLY.subarray(index === 0 ? 1 : 0));
      });
      const outcome = await openLoop(scope, `http://${host.address}`, SMALL_GET)(1000, 0.01);
      expect(() => latencyOf(outcome)).toThrow(
        "1 of 10 requests failed; the first: 1023 bytes in place of 1024",
      );
    }));
});

it("takes a ratio within each round, so that a slow spell in one entrant's turn does not decide it", () => {
  const result = (name: string, speeds: number[]) => ({ name, samples: speeds.map((speed) => ({ speed })) });
  expect(ratioOf([result("a", [20, 10, 10]), result("b", [10, 10, 5])], "speed", "a", "b")).toBe(2);
});
