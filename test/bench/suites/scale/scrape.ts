import { setTimeout as sleep } from "node:timers/promises";
import { request } from "undici";
import { startWeir } from "../../contenders/weir.ts";
import { configOn } from "../../contenders/weir-config.ts";
import { table, target } from "../../harness/report.ts";
import { interleave, summaryOf } from "../../harness/rounds.ts";
import { latencyOf, openLoop } from "../../load/open-loop.ts";
import { KIB, SMALL_GET } from "../../load/workloads.ts";
import { warmUp } from "../../load/wrk.ts";
import type { Suite } from "../../options.ts";
import { withOrigin } from "../stage.ts";

const HOSTS = 1000;
const RATE = 500;
const WINDOW_SECONDS = 1;
const SCRAPE_AFTER_MS = 100;
const MAX_STALL_MS = 50;
const COLUMNS = {
  quietMs: "Slowest request without a scrape, ms",
  stallMs: "Slowest with one, ms",
  scrapeMs: "The scrape, ms",
  scrapeKiB: "Its size, KiB",
};

async function fetchMetrics(adminUrl: string): Promise<{ scrapeMs: number; scrapeKiB: number }> {
  const startedMs = performance.now();
  const { statusCode, body } = await request(`${adminUrl}/metrics`);
  let bytes = 0;
  for await (const chunk of body) bytes += chunk.length;
  if (statusCode !== 200) throw new Error(`/metrics gave status ${statusCode}`);
  return { scrapeMs: performance.now() - startedMs, scrapeKiB: bytes / KIB };
}

export const scrape: Suite = {
  name: "scrape",
  summary: "A scrape with 1,000 hosts",
  run: (options) =>
    withOrigin(
      options,
      async (setup) => {
        const results = await interleave<keyof typeof COLUMNS>("scrape", options.rounds, [
          {
            name: "weir",
            async prepare(scope) {
              const { url, adminUrl } = await startWeir(scope, configOn(setup));
              // Round robin takes the warm-up to every host, so that each has all its series.
              await warmUp(url, SMALL_GET);
              const load = openLoop(scope, url, SMALL_GET);
              await load(RATE, WINDOW_SECONDS);
              return async () => {
                const quietMs = latencyOf(await load(RATE, WINDOW_SECONDS)).max;
                let scraping = true;
                const scraped = sleep(SCRAPE_AFTER_MS)
                  .then(() => fetchMetrics(adminUrl))
                  .finally(() => {
                    scraping = false;
                  });
                const watch = async (): Promise<number> => {
                  let slowest = 0;
                  while (scraping)
                    slowest = Math.max(slowest, latencyOf(await load(RATE, WINDOW_SECONDS)).max);
                  return slowest;
                };
                const [stallMs, metrics] = await Promise.all([watch(), scraped]);
                return { quietMs, stallMs, ...metrics };
              };
            },
          },
        ]);
        table(results, COLUMNS);
        const stall = summaryOf(results, "weir", "stallMs").median;
        target(
          `a scrape stalls requests for under ${MAX_STALL_MS} ms`,
          stall,
          " ms",
          (ms) => ms < MAX_STALL_MS,
        );
      },
      HOSTS,
    ),
};
