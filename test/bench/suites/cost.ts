import { authority } from "../../support/certificates.ts";
import type { Contender } from "../contenders/contender.ts";
import { CONTENDERS, lineUp } from "../contenders/index.ts";
import { ROUTE_TABLES, variantsOfWeir } from "../contenders/weir.ts";
import { type CostKey, type Costs, costTable, prepareCost } from "../harness/cost.ts";
import { LOOPBACK } from "../harness/ports.ts";
import { findProgram } from "../harness/processes.ts";
import { heading, note } from "../harness/report.ts";
import { interleave } from "../harness/rounds.ts";
import { HTTP2_GET, WORKLOADS, type Workload } from "../load/workloads.ts";
import { chosen, type Options, type Suite } from "../options.ts";
import { withOrigin } from "./stage.ts";
import { contendersFor, judge } from "./targets.ts";

export const COST_CONTENDERS: readonly Contender[] = [...CONTENDERS, ...ROUTE_TABLES];
export const COST_WORKLOADS: readonly Workload[] = [...WORKLOADS, HTTP2_GET];

/** Those that were asked for, or else those that the workload's targets name. weir brings its variants. */
function fieldFor(workload: Workload, options: Options): Contender[] {
  const field = chosen(COST_CONTENDERS, options.contenders ?? contendersFor(workload.name))
    .flatMap((each) => (each.name === "weir" ? [each, ...variantsOfWeir(options)] : each))
    .filter(({ takesTls }) => takesTls || workload.streams === undefined);
  return lineUp({ ...options, contenders: undefined }, field);
}

export const cost: Suite = {
  name: "cost",
  summary: "requests per CPU second, allocation and memory",
  run: (options) =>
    withOrigin(options, async (plain) => {
      note(
        `${options.costRounds} interleaved rounds of ${options.roundMs} ms. ` +
          "The fastest rounds are each contender's best tenth.",
      );
      const byWorkload = new Map<string, Costs>();
      for (const workload of chosen(COST_WORKLOADS, options.workloads)) {
        const { title, connections, streams } = workload;
        heading(3, `${title}, ${connections} connections${streams ? ` of ${streams} streams` : ""}`);
        if (streams !== undefined && findProgram("h2load") === undefined) {
          note("Skipped: h2load is not installed (apt install nghttp2-client).");
          continue;
        }
        const setup = streams === undefined ? plain : { ...plain, tls: authority().issue(LOOPBACK) };
        const results = await interleave<CostKey>(
          title,
          options.costRounds,
          fieldFor(workload, options).map(({ name, start }) => ({
            name,
            prepare: async (scope) => prepareCost(scope, await start(scope, setup), workload, options),
          })),
        );
        costTable(results);
        byWorkload.set(workload.name, results);
      }
      judge(byWorkload);
    }),
};
