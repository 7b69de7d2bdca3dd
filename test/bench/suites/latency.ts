import { lineUp } from "../contenders/index.ts";
import { heading, note, table } from "../harness/report.ts";
import { interleave, type Measure } from "../harness/rounds.ts";
import type { Scope } from "../harness/scope.ts";
import { LATENCY_COLUMNS, type LatencyKey, latencyOf, openLoop } from "../load/open-loop.ts";
import { WORKLOADS, type Workload } from "../load/workloads.ts";
import { LEAD_IN_SECONDS, warmUp } from "../load/wrk.ts";
import { chosen, type Suite } from "../options.ts";
import { withOrigin } from "./stage.ts";

/** The generator's requests differ from wrk's, and send a compiler back to work. */
const GENERATOR_WARM_UP_SECONDS = 2;

export async function prepareLatency(
  scope: Scope,
  url: string,
  workload: Workload,
  seconds: number,
): Promise<Measure<LatencyKey>> {
  await warmUp(url, workload);
  const load = openLoop(scope, url, workload);
  await load(workload.rate, GENERATOR_WARM_UP_SECONDS);
  return async () => {
    await load(workload.rate, LEAD_IN_SECONDS);
    return latencyOf(await load(workload.rate, seconds));
  };
}

export const latency: Suite = {
  name: "latency",
  summary: "p50 and p99 at a fixed rate",
  run: (options) =>
    withOrigin(options, async (setup, origin) => {
      const { seconds } = options;
      const direct = { name: "no proxy", start: async () => origin };
      const field = [direct, ...lineUp(options)];
      note(
        "There is no target here. The first row is what the generator and the upstream take by themselves.",
      );
      for (const workload of chosen(WORKLOADS, options.workloads)) {
        const results = await interleave<LatencyKey>(
          workload.title,
          options.rounds,
          field.map(({ name, start }) => ({
            name,
            prepare: async (scope) =>
              prepareLatency(scope, (await start(scope, setup)).url, workload, seconds),
          })),
        );
        heading(3, `${workload.title}, ${workload.rate} requests a second, ${seconds} s a round`);
        table(results, LATENCY_COLUMNS);
      }
    }),
};
