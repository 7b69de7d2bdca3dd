import { request } from "undici";
import type { Contender } from "../contenders/contender.ts";
import { envoy } from "../contenders/envoy.ts";
import { lineUp } from "../contenders/index.ts";
import { type Weir, weir } from "../contenders/weir.ts";
import type { Server } from "../harness/processes.ts";
import { note, table, target } from "../harness/report.ts";
import { interleave, summaryOf } from "../harness/rounds.ts";
import { crowd } from "../load/crowd.ts";
import { SMALL_GET, verify } from "../load/workloads.ts";
import type { Suite } from "../options.ts";
import { withOrigin } from "./stage.ts";

const CONNECTIONS = { peak: 64, overload: 3500 };
const TIMEOUT_MS = 200;
const MIN_PERCENT = 70;
const FIELD: readonly Contender[] = [weir, envoy];
const COLUMNS = {
  peak: `Good replies a second, ${CONNECTIONS.peak} connections`,
  good: `With ${CONNECTIONS.overload} connections`,
  percent: "Share of the peak, %",
  bad: "Other replies a second",
};

async function ejectionsOf({ adminUrl }: Weir): Promise<number> {
  const metrics = await (await request(`${adminUrl}/metrics`)).body.text();
  const counts = [...metrics.matchAll(/^weir_ejections_total\{.*\} (\d+)/gm)].map(([, count]) =>
    Number(count),
  );
  if (counts.length === 0) throw new Error("weir reports no count of ejections");
  return counts.reduce((sum, count) => sum + count);
}

export const overload: Suite = {
  name: "overload",
  summary: "3,500 busy connections, two instant hosts and a timeout of 200 ms",
  run: (options) =>
    withOrigin(
      options,
      async (setup) => {
        let ejections = Number.NaN;
        const load = ({ port }: Server, connections: number) =>
          crowd(port, SMALL_GET.path, connections, options.seconds);
        const results = await interleave<keyof typeof COLUMNS>(
          "overload",
          options.rounds,
          lineUp(options, FIELD).map((contender) => ({
            name: contender.name,
            async prepare(scope) {
              const proxy = await contender.start(scope, { ...setup, timeoutMs: TIMEOUT_MS });
              await verify(proxy.url, SMALL_GET);
              await load(proxy, CONNECTIONS.peak);
              return async () => {
                const { good: peak } = await load(proxy, CONNECTIONS.peak);
                const { good, bad } = await load(proxy, CONNECTIONS.overload);
                if (contender === weir) ejections = await ejectionsOf(proxy as Weir);
                return { peak, good, percent: (100 * good) / peak, bad };
              };
            },
          })),
        );
        table(results, COLUMNS);
        note(
          "Each client sends its next request as soon as it has any reply. Both proxies keep their default limits.",
        );
        const percent = summaryOf(results, "weir", "percent").median;
        target(
          `good replies stay above ${MIN_PERCENT}% of the peak`,
          percent,
          "%",
          (value) => value > MIN_PERCENT,
        );
        target("no host is ejected", ejections, " ejections", (count) => count === 0);
      },
      2,
    ),
};
