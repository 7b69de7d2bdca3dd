import { startWeir } from "../../contenders/weir.ts";
import { configOn, routeOn, type Section } from "../../contenders/weir-config.ts";
import { type CostKey, costTable, prepareCost, speedOf } from "../../harness/cost.ts";
import { target } from "../../harness/report.ts";
import { type Entrant, interleave } from "../../harness/rounds.ts";
import { type Call, SMALL_GET, verify } from "../../load/workloads.ts";
import type { Suite } from "../../options.ts";
import { withOrigin } from "../stage.ts";

const EJECT_AT_ONCE = { consecutive_5xx: 1, base_ejection_time: "1h", max_ejection_percent: 100 };
const ONE_AN_HOUR = { requests: 1, per: "1h", by: "ip" };

export const refusals: Suite = {
  name: "refusals",
  summary: "A 503 for an ejected upstream, and a 429",
  run: (options) =>
    withOrigin(options, async (setup) => {
      /** After the `trigger`, a path that the upstream would answer with 200 must give `status`. */
      const entrant = (name: string, changes: Section, trigger: Call, status: number): Entrant<CostKey> => ({
        name,
        async prepare(scope) {
          const proxy = await startWeir(scope, configOn(setup, changes));
          await verify(proxy.url, trigger);
          const workload = status === 200 ? SMALL_GET : { ...SMALL_GET, status, replyBytes: undefined };
          return prepareCost(scope, proxy, workload, options);
        },
      });
      const ejecting = { upstreams: { origin: { hosts: setup.hosts, outlier: EJECT_AT_ONCE } } };
      const limiting = { routes: [routeOn("all", "/", { rate_limit: ONE_AN_HOUR })] };
      const results = await interleave("refusals", options.costRounds, [
        entrant("proxied", {}, SMALL_GET, 200),
        entrant("503", ejecting, { path: "/unavailable", status: 503 }, 503),
        entrant("429", limiting, SMALL_GET, 429),
      ]);
      costTable(results);
      for (const name of ["503", "429"]) {
        const ratio = 1 / speedOf(results, name, "proxied");
        target(`a ${name} takes less CPU than a proxied request`, ratio, "×", (value) => value < 1);
      }
    }),
};
