import { startWeir } from "../../contenders/weir.ts";
import { configOn } from "../../contenders/weir-config.ts";
import { progress } from "../../harness/progress.ts";
import { peakMiB, residentMiB } from "../../harness/usage.ts";
import { SMALL_GET, verify } from "../../load/workloads.ts";
import { runWrk } from "../../load/wrk.ts";
import type { Suite } from "../../options.ts";
import { withOrigin } from "../stage.ts";
import { reportFootprint } from "./memory.ts";

const KEYS = 1_000_000;
/** wrk stops by time and not by count, so the last batch needs room to overshoot. */
const MAX_KEYS = 1_200_000;
const BATCH_SECONDS = 1;

/** No bucket refills during the run, so none may be forgotten. A direct reply keeps the run short. */
const ROUTE = {
  respond: { body: "ok" },
  rate_limit: { requests: 1, per: "24h", by: "header:x-key", max_keys: MAX_KEYS },
};
const CALL = { ...SMALL_GET, replyBytes: ROUTE.respond.body.length };
const OLDEST = { "x-key": "oldest" };

export const keys: Suite = {
  name: "keys",
  summary: "A million limit keys",
  run: (options) =>
    withOrigin(options, (setup) =>
      reportFootprint("keys", async (scope) => {
        const { pid, url } = await startWeir(scope, configOn(setup, { routes: [ROUTE] }));
        const before = residentMiB(pid);
        await verify(url, CALL, OLDEST);
        let held = 0;
        for (let batch = 1; held < KEYS; batch++) {
          held += await runWrk(url, CALL, BATCH_SECONDS, `client-${batch}-`);
          if (batch % 5 === 0) progress(`keys: ${held} of ${KEYS}`);
        }
        // The oldest key is the first to be evicted: if it is still refused, all are held.
        await verify(url, { path: CALL.path, status: 429 }, OLDEST);
        return { held, before, peak: peakMiB(pid) };
      }),
    ),
};
