import type { Setup } from "../contenders/contender.ts";
import { startWeir } from "../contenders/weir.ts";
import { configOn, mirrorKeys, routeOn } from "../contenders/weir-config.ts";
import { figure, note, table, target } from "../harness/report.ts";
import { type Entrant, interleave, ratioOf, summaryOf } from "../harness/rounds.ts";
import { LATENCY_COLUMNS, type LatencyKey } from "../load/open-loop.ts";
import { SMALL_GET } from "../load/workloads.ts";
import { runWrk } from "../load/wrk.ts";
import type { Options, Suite } from "../options.ts";
import { SMALL_REPLY, startScriptedHost } from "../servers/scripted.ts";
import { prepareLatency } from "./latency.ts";
import { withOrigin } from "./stage.ts";

const PERCENT = 10;
const TOLERANCE = 1.1;
const BASELINE = "no mirror";
const STATES = ["healthy", "hanging", "dead"] as const;

function mirrored(state: (typeof STATES)[number], setup: Setup, options: Options): Entrant<LatencyKey> {
  return {
    name: `staging ${state}`,
    async prepare(scope) {
      let copies = 0;
      let hanging = false;
      const staging = await startScriptedHost(scope, (_, outgoing) => {
        copies++;
        if (!hanging) outgoing.end(SMALL_REPLY);
      });
      const { url } = await startWeir(
        scope,
        configOn(setup, {
          upstreams: { origin: { hosts: setup.hosts }, staging: { hosts: [staging.address] } },
          routes: [routeOn("all", "/", mirrorKeys("staging", PERCENT, options.compare))],
        }),
      );
      // Staging is healthy at first, which shows that copies do flow.
      await runWrk(url, SMALL_GET, 1);
      if (copies === 0) throw new Error("staging received no copies");
      hanging = state === "hanging";
      if (state === "dead") staging.die();
      return prepareLatency(scope, url, SMALL_GET, options.seconds);
    },
  };
}

export const mirror: Suite = {
  name: "mirror",
  summary: "production's p99 with a tenth mirrored",
  run: (options) =>
    withOrigin(options, async (setup) => {
      const results = await interleave<LatencyKey>("mirror", options.rounds, [
        {
          name: BASELINE,
          prepare: async (scope) =>
            prepareLatency(scope, (await startWeir(scope, configOn(setup))).url, SMALL_GET, options.seconds),
        },
        ...STATES.map((state) => mirrored(state, setup, options)),
      ]);
      note(
        `${SMALL_GET.title}, ${SMALL_GET.rate} requests a second; comparison ${options.compare ? "on" : "off"}.`,
      );
      table(results, LATENCY_COLUMNS);
      const baseline = summaryOf(results, BASELINE, "p99");
      const spread = baseline.high / baseline.median;
      for (const state of STATES) {
        target(
          `p99 with staging ${state} within ${TOLERANCE}× no mirror, or within that row's own spread (${figure(spread)}×)`,
          ratioOf(results, "p99", `staging ${state}`, BASELINE),
          "×",
          (ratio) => ratio <= Math.max(TOLERANCE, spread),
        );
      }
    }),
};
