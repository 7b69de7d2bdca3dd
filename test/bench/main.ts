/** `npm run bench -- [suites] [flags]`. Tables go to standard output, progress to standard error. */
import { cpus, totalmem } from "node:os";
import { claimCores } from "./harness/cores.ts";
import { findProgram } from "./harness/processes.ts";
import { progress } from "./harness/progress.ts";
import { anythingBroke, heading, note } from "./harness/report.ts";
import { readOptions, type Suite } from "./options.ts";
import { COST_CONTENDERS, COST_WORKLOADS, cost } from "./suites/cost.ts";
import { hedge } from "./suites/hedge.ts";
import { incident } from "./suites/incident.ts";
import { latency } from "./suites/latency.ts";
import { mirror } from "./suites/mirror.ts";
import { overload } from "./suites/overload.ts";
import { reload } from "./suites/reload.ts";
import { SCALE_CHECKS, scale } from "./suites/scale.ts";
import { transfer } from "./suites/transfer.ts";

const SUITES: readonly Suite[] = [cost, latency, transfer, scale, incident, mirror, hedge, overload, reload];
const TOOLS = { nginx: "nginx", wrk: "wrk", taskset: "util-linux" };

function refuse(reason: string): never {
  console.error(reason);
  process.exit(1);
}

const { suites, options } = readOptions({
  suites: SUITES,
  contenders: COST_CONTENDERS.map(({ name }) => name),
  workloads: [...COST_WORKLOADS, ...SCALE_CHECKS].map(({ name }) => name),
});

if (process.platform !== "linux") refuse("The benchmark reads CPU time from /proc, so it needs Linux.");
for (const [tool, debianPackage] of Object.entries(TOOLS)) {
  if (findProgram(tool) === undefined) refuse(`The benchmark needs ${tool}: apt install ${debianPackage}`);
}
// Leaving by `exit` runs the handlers that stop every child and remove the scratch files.
process.on("SIGINT", () => process.exit(130));
process.on("SIGTERM", () => process.exit(143));

const cores = claimCores();
heading(1, "weir benchmark");
note(
  `${cpus()[0]?.model}, ${Math.round(totalmem() / 2 ** 30)} GiB, Node ${process.version}. ` +
    `Proxy on core ${cores.proxy}; load and upstream on ${cores.load}. ` +
    `Tracing ${options.tracing ? "at 1%" : "off"}.`,
);
if (suites.some((suite) => suite !== cost)) {
  note(
    `Apart from CPU cost, there are ${options.rounds} interleaved rounds of ${options.seconds} s. ` +
      "Cells are the median, then the lowest and highest round; a ratio is the median of the rounds' ratios.",
  );
}

let failed = false;
for (const suite of suites) {
  const startedMs = performance.now();
  heading(2, `${suite.name}: ${suite.summary}`);
  try {
    await suite.run(options);
  } catch (error) {
    failed = true;
    note(`**The suite could not finish:** ${(error as Error).message}`);
  }
  progress(`${suite.name} took ${Math.round((performance.now() - startedMs) / 1000)} s`);
}
// A missed target is a result; a contender that broke is a failure.
process.exit(failed || anythingBroke() ? 1 : 0);
