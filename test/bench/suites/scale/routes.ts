import { startWeir } from "../../contenders/weir.ts";
import { configOn, routeOn, type Section } from "../../contenders/weir-config.ts";
import { table, target } from "../../harness/report.ts";
import { interleave, ratioOf } from "../../harness/rounds.ts";
import { SMALL_GET } from "../../load/workloads.ts";
import { COST_COLUMNS, type CostKey, prepareCost } from "../../load/wrk.ts";
import type { Suite } from "../../options.ts";
import { withOrigin } from "../stage.ts";

const COUNTS = { "10 routes": 10, "10,000 routes": 10_000 };
const MIN_RATIO = 0.9;

/** The route under load comes last, the worst place when the first match wins. */
function routeTable(count: number): Section[] {
  const others = Array.from({ length: count - 1 }, (_, index) =>
    routeOn(`service-${index}`, `/service-${index}`),
  );
  return [...others, routeOn("last", SMALL_GET.path)];
}

export const routes: Suite = {
  name: "routes",
  summary: "10,000 routes against 10",
  run: (options) =>
    withOrigin(options, async (setup) => {
      const results = await interleave<CostKey>(
        "routes",
        options.rounds,
        Object.entries(COUNTS).map(([name, count]) => ({
          name,
          async prepare(scope) {
            const proxy = await startWeir(scope, configOn(setup, { routes: routeTable(count) }));
            return prepareCost(proxy, SMALL_GET, options.seconds);
          },
        })),
      );
      table(results, COST_COLUMNS);
      const ratio = ratioOf(results, "perCpuSecond", "10,000 routes", "10 routes");
      target(`at least ${MIN_RATIO}× the requests per CPU second`, ratio, "×", (value) => value >= MIN_RATIO);
    }),
};
