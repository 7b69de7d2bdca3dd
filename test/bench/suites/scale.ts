import { heading } from "../harness/report.ts";
import { chosen, type Suite } from "../options.ts";
import { connections } from "./scale/connections.ts";
import { keys } from "./scale/keys.ts";
import { refusals } from "./scale/refusals.ts";
import { scrape } from "./scale/scrape.ts";
import { startup } from "./scale/startup.ts";

/** `--workloads` picks among these by name. */
export const SCALE_CHECKS: readonly Suite[] = [scrape, refusals, connections, keys, startup];

export const scale: Suite = {
  name: "scale",
  summary: "many hosts, connections and keys; refusals; start-up",
  async run(options) {
    for (const check of chosen(SCALE_CHECKS, options.workloads)) {
      heading(3, check.summary);
      await check.run(options);
    }
  },
};
