import { lineUp } from "../contenders/index.ts";
import { heading, table, target } from "../harness/report.ts";
import { interleave, type Result, ratioOf } from "../harness/rounds.ts";
import { SMALL_GET, WORKLOADS } from "../load/workloads.ts";
import { COST_COLUMNS, type CostKey, prepareCost } from "../load/wrk.ts";
import { chosen, type Suite } from "../options.ts";
import { withOrigin } from "./stage.ts";

const TARGETS = [
  { name: "weir", peer: "fastify", times: 1.2, remark: "" },
  { name: "weir", peer: "caddy", times: 1.1, remark: "" },
  { name: "weir-log", peer: "fastify", times: 1, remark: "" },
  { name: "weir", peer: "envoy", times: 1, remark: ", in the long run" },
];

function judge(results: readonly Result<CostKey>[]): void {
  for (const { name, peer, times, remark } of TARGETS) {
    const ratio = ratioOf(results, "perCpuSecond", name, peer);
    target(`${name} at least ${times}× ${peer}${remark}`, ratio, "×", (value) => value >= times);
  }
}

export const cost: Suite = {
  name: "cost",
  summary: "requests per CPU second, and memory",
  run: (options) =>
    withOrigin(options, async (setup) => {
      const contenders = lineUp(options);
      for (const workload of chosen(WORKLOADS, options.workloads)) {
        const results = await interleave<CostKey>(
          workload.title,
          options.rounds,
          contenders.map(({ name, start }) => ({
            name,
            prepare: async (scope) => prepareCost(await start(scope, setup), workload, options.seconds),
          })),
        );
        heading(3, `${workload.title}, ${workload.connections} connections`);
        table(results, COST_COLUMNS);
        if (workload === SMALL_GET) judge(results);
      }
    }),
};
