/** What the cost suite's figures are held to, each beside the noise of the run that gave it. */
import { type Costs, lastOf, speedOf } from "../harness/cost.ts";
import { figure, grid, heading, note } from "../harness/report.ts";
import { ratioOf } from "../harness/rounds.ts";

interface Comparison {
  workload: string;
  name: string;
  peer: string;
  /** The least ratio of requests per CPU second; without it, the ratio is only reported. */
  goal?: number;
}

const TARGETS: readonly Comparison[] = [
  { workload: "get", name: "weir", peer: "envoy", goal: 1.6 },
  { workload: "get", name: "weir", peer: "caddy", goal: 1.4 },
  { workload: "get", name: "weir", peer: "fastify" },
  { workload: "get", name: "weir", peer: "nginx" },
  { workload: "get", name: "weir-log", peer: "envoy", goal: 1.1 },
  { workload: "get", name: "weir-10000-routes", peer: "weir-10-routes", goal: 0.95 },
  { workload: "post", name: "weir", peer: "envoy", goal: 1.2 },
  { workload: "download", name: "weir", peer: "envoy", goal: 0.9 },
  { workload: "http2", name: "weir", peer: "envoy" },
];
const MAX_GET_MIB = 130;
/** The least difference that a run should be able to show. */
const RESOLUTION = 0.05;

const targetsOf = (workload: string) => TARGETS.filter((target) => target.workload === workload);
const ran = (results: Costs, name: string) => results.some((result) => result.name === name);
const times = (ratio: number) => (Number.isNaN(ratio) ? "" : `${ratio.toFixed(2)}×`);
const percent = (share: number) => (Number.isNaN(share) ? "" : `${(share * 100).toFixed(1)}%`);

export function contendersFor(workload: string): string[] {
  return targetsOf(workload).flatMap(({ name, peer }) => [name, peer]);
}

/** How far two processes of one program came apart. The worse of both estimates, since one may agree by luck. */
export function noiseOf(results: Costs): number {
  const ratios = [speedOf(results, "weir-again", "weir"), pairedSpeedOf(results, "weir-again", "weir")];
  return Math.max(...ratios.map((ratio) => Math.max(ratio, 1 / ratio) - 1));
}

function pairedSpeedOf(results: Costs, name: string, peer: string): number {
  return ratioOf(results, "cpuMicroseconds", peer, name);
}

export function verdictOn(ratio: number, goal: number, noise: number): string {
  if (Number.isNaN(ratio)) return "not measured";
  const verdict = ratio >= goal ? "**met**" : "**missed**";
  return Math.abs(ratio / goal - 1) < noise ? `${verdict}, within the noise` : verdict;
}

function speedRows(workload: string, results: Costs): string[][] {
  const targets = targetsOf(workload);
  const comparisons: Comparison[] = [
    ...targets,
    ...targets.filter(({ name }) => name === "weir").map((target) => ({ ...target, name: "other-node" })),
    { workload, name: "weir", peer: "other-build" },
  ];
  const noise = noiseOf(results);
  return comparisons
    .filter(({ name, peer }) => ran(results, name) && ran(results, peer))
    .map(({ name, peer, goal }) => {
      const ratio = speedOf(results, name, peer);
      return [
        `${workload}: ${name} against ${peer}`,
        times(ratio),
        times(pairedSpeedOf(results, name, peer)),
        percent(noise),
        ...(goal === undefined ? ["", ""] : [times(goal), verdictOn(ratio, goal, noise)]),
      ];
    });
}

function memoryRows(results: Costs): string[][] {
  return ["weir", "other-node"]
    .filter((name) => ran(results, name))
    .map((name) => {
      const peak = lastOf(results, name, "peakMiB");
      const shown = Number.isNaN(peak) ? "" : `${figure(peak)} MiB`;
      return [
        `get: peak memory of ${name}`,
        shown,
        "",
        "",
        `${MAX_GET_MIB} MiB`,
        verdictOn(MAX_GET_MIB / peak, 1, 0),
      ];
    });
}

export function judge(byWorkload: ReadonlyMap<string, Costs>): void {
  heading(3, "Targets");
  grid(
    ["Result", "Round by round", "A/A noise", "Target", ""],
    [
      ...[...byWorkload].flatMap(([workload, results]) => speedRows(workload, results)),
      ...memoryRows(byWorkload.get("get") ?? []),
    ],
  );
  note(
    "A result is the ratio of requests per CPU second in the fastest rounds. " +
      "Round by round is the median of each round's own ratio, and should agree with it.",
  );
  for (const [workload, results] of byWorkload) {
    const noise = noiseOf(results);
    if (Number.isNaN(noise)) continue;
    const warning = noise > RESOLUTION / 2 ? ` **That is too much to show ${RESOLUTION * 100}%.**` : "";
    note(`A/A noise in ${workload}: two equal weirs differed by ${percent(noise)}.${warning}`);
  }
}
