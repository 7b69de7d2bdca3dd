import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { Client } from "undici";
import { startWeir, type Weir } from "../contenders/weir.ts";
import { configOn, routeTable } from "../contenders/weir-config.ts";
import { figure, note, table, target } from "../harness/report.ts";
import { type Entrant, interleave, summaryOf } from "../harness/rounds.ts";
import { residentMiB } from "../harness/usage.ts";
import { SMALL_GET } from "../load/workloads.ts";
import { warmUp } from "../load/wrk.ts";
import type { Suite } from "../options.ts";
import { withOrigin } from "./stage.ts";

const SIZES = [
  { routes: 2000, maxStallMs: 100 },
  { routes: 20_000, maxStallMs: 500 },
];
const MAX_MIB = 500;
const COLUMNS = { stall: "Slowest request, ms", seconds: "Reload, s", memory: "Memory afterwards, MiB" };
type Key = keyof typeof COLUMNS;

/** Each gives the file for a round, from the first one. */
const EDITS: Record<string, (text: string, round: number) => string> = {
  "one changed": (text, round) => text.replace("prefix: /service-", `prefix: /v${round}-`),
  "all changed": (text, round) => text.replaceAll("prefix: /service-", `prefix: /v${round}-`),
};

const nameOf = (routes: number, edit: string): string => `${figure(routes)} routes, ${edit}`;

/** Sends one request after another until `work` is done, so that every stall holds one up. */
async function slowestDuring(url: string, work: Promise<unknown>): Promise<number> {
  const client = new Client(url);
  let slowest = 0;
  let done = false;
  const probe = async (): Promise<void> => {
    while (!done) {
      const sentMs = performance.now();
      const { statusCode, body } = await client.request({ method: "GET", path: SMALL_GET.path });
      await body.dump();
      if (statusCode !== 200) throw new Error(`a request got ${statusCode}`);
      slowest = Math.max(slowest, performance.now() - sentMs);
      await sleep(1);
    }
  };
  const stop = (): void => {
    done = true;
  };
  await Promise.all([work.finally(stop), probe()]).finally(() => client.destroy());
  return slowest;
}

/** weir's log tells of the outcome. Asking the admin port would be work of its own for so many routes. */
async function reloadTo({ directory }: Weir, text: string): Promise<void> {
  const outcomes = (): string[] =>
    readFileSync(join(directory, "stdout.log"), "utf8").match(/^.*config_(reloaded|rejected).*$/gm) ?? [];
  const before = outcomes().length;
  writeFileSync(join(directory, "weir.yaml"), text);
  while (outcomes().length === before) await sleep(100);
  const outcome = outcomes().at(-1);
  if (outcome?.includes("config_rejected")) throw new Error(outcome);
}

export const reload: Suite = {
  name: "reload",
  summary: "how long a reload of 2,000 and 20,000 routes holds up requests",
  run: (options) =>
    withOrigin(options, async (setup) => {
      const entrants = SIZES.flatMap(({ routes }) =>
        Object.entries(EDITS).map(
          ([title, edit]): Entrant<Key> => ({
            name: nameOf(routes, title),
            async prepare(scope) {
              const weir = await startWeir(
                scope,
                configOn(setup, { routes: routeTable(routes, SMALL_GET.path) }),
              );
              const first = readFileSync(join(weir.directory, "weir.yaml"), "utf8");
              if (edit(first, 0) === first) throw new Error("the edit changes nothing");
              await warmUp(weir.url, SMALL_GET);
              return async (round) => {
                const startedMs = performance.now();
                const stall = await slowestDuring(weir.url, reloadTo(weir, edit(first, round)));
                return {
                  stall,
                  seconds: (performance.now() - startedMs) / 1000,
                  memory: residentMiB(weir.pid),
                };
              };
            },
          }),
        ),
      );
      const results = await interleave("reload", options.rounds, entrants);
      table(results, COLUMNS);
      note("The file is saved, and weir notices. The process that reads it shares the gateway's one core.");
      for (const { routes, maxStallMs } of SIZES) {
        const worst = (key: Key, of: "median" | "high"): number =>
          Math.max(...Object.keys(EDITS).map((edit) => summaryOf(results, nameOf(routes, edit), key)[of]));
        const size = `${figure(routes)} routes`;
        target(
          `${size} stall for under ${maxStallMs} ms`,
          worst("stall", "median"),
          " ms",
          (ms) => ms < maxStallMs,
        );
        target(`${size} leave under ${MAX_MIB} MiB`, worst("memory", "high"), " MiB", (mib) => mib < MAX_MIB);
      }
    }),
};
