/**
 * What a request costs. Contenders stay warm and take many short turns. Noise only ever adds time,
 * so the fastest rounds are the nearest to the truth.
 */
import { closedLoop } from "../load/closed-loop.ts";
import { h2load } from "../load/h2load.ts";
import type { Workload } from "../load/workloads.ts";
import type { Options } from "../options.ts";
import { allocatedPerRequest } from "./allocation.ts";
import { freeze, type Server, thaw } from "./processes.ts";
import { failures, figure, grid } from "./report.ts";
import { type Measure, type Result, valuesOf } from "./rounds.ts";
import type { Scope } from "./scope.ts";
import { mean, meanOfLowest } from "./statistics.ts";
import { cpuSeconds, peakMiB } from "./usage.ts";

export type CostKey = "cpuMicroseconds" | "busyPercent" | "peakMiB" | "allocatedBytes";
export type Costs = readonly Result<CostKey>[];

/** One round alone may be luck. */
const FASTEST_SHARE = 0.1;
/** Only Node has a compiler to wait for. */
const NATIVE_WARM_UP_MS = 500;

/**
 * Counts against CPU time, since by the wall clock a fast proxy would measure the load and the upstream.
 * The proxy is frozen between its turns. So what it puts off, such as exports and collections, is
 * charged to its next turn and disturbs nobody else's.
 */
export async function prepareCost(
  scope: Scope,
  proxy: Server,
  workload: Workload,
  { costRounds, roundMs, warmUpMs }: Options,
): Promise<Measure<CostKey>> {
  const load = (workload.streams === undefined ? closedLoop : h2load)(proxy.port, workload);
  scope.defer(load.disconnect);
  const warmAtMs = performance.now() + (proxy.probed ? warmUpMs : Math.min(warmUpMs, NATIVE_WARM_UP_MS));
  do await load.burst(roundMs);
  while (performance.now() < warmAtMs);
  // The others' warm-up may outlast this proxy's patience with an idle connection.
  load.disconnect();
  freeze(proxy);
  let charged = cpuSeconds(proxy.pid);

  async function whileThawed<Outcome>(work: () => Promise<Outcome>): Promise<Outcome> {
    thaw(proxy);
    return work().finally(() => freeze(proxy));
  }

  return async (round) => {
    const startedMs = performance.now();
    const requests = await whileThawed(() => load.burst(roundMs));
    const elapsedMs = performance.now() - startedMs;
    const spent = cpuSeconds(proxy.pid) - charged;
    charged += spent;
    const sample = {
      cpuMicroseconds: (spent * 1e6) / requests,
      busyPercent: (spent * 1e5) / elapsedMs,
      peakMiB: peakMiB(proxy.pid),
      allocatedBytes: Number.NaN,
    };
    if (proxy.probed && round === costRounds - 1) {
      sample.allocatedBytes = await whileThawed(() =>
        allocatedPerRequest(proxy, () => load.burst(2 * roundMs)),
      );
    }
    return sample;
  };
}

/** CPU µs per request. NaN for an entrant that did not run or was disqualified. */
export function fastestOf(results: Costs, name: string): number {
  return meanOfLowest(valuesOf(results, name, "cpuMicroseconds"), FASTEST_SHARE);
}

/** How many times the requests per CPU second of `baseline`. */
export function speedOf(results: Costs, name: string, baseline: string): number {
  return fastestOf(results, baseline) / fastestOf(results, name);
}

/** For the figures that build up over a run. */
export function lastOf(results: Costs, name: string, key: CostKey): number {
  return valuesOf(results, name, key).at(-1) ?? Number.NaN;
}

export function costTable(results: Costs): void {
  const columns: Record<string, (name: string) => number> = {
    "Requests per CPU second": (name) => 1e6 / fastestOf(results, name),
    "CPU µs, fastest rounds": (name) => fastestOf(results, name),
    "CPU µs, all rounds": (name) => mean(valuesOf(results, name, "cpuMicroseconds")),
    "Core busy, %": (name) => mean(valuesOf(results, name, "busyPercent")),
    "Heap bytes per request": (name) => lastOf(results, name, "allocatedBytes"),
    "Peak memory, MiB": (name) => lastOf(results, name, "peakMiB"),
  };
  const cell = (value: number): string => (Number.isNaN(value) ? "" : figure(value));
  grid(
    Object.keys(columns),
    results.map(({ name }) => [name, ...Object.values(columns).map((read) => cell(read(name)))]),
  );
  failures(results);
}
