/** The demo without its gateway: backends, traffic and an alert receiver, around a weir that runs elsewhere. */

import type { Address } from "../config/schema/addresses.ts";
import type { Clock } from "../core/clock.ts";
import { type Backends, startBackends } from "./backends.ts";
import { inboxPages } from "./inbox.ts";
import { operatorOf } from "./operator.ts";
import { PATHS } from "./pages.ts";
import { createScreen, type Output, type Screen } from "./screen.ts";
import { playScript } from "./script.ts";
import { startTraffic } from "./traffic.ts";

/** Long enough for the alerts of one round to resolve before the next. */
const ROUND_SECONDS = 360;
/** The six backends, and then the alert receiver. */
export const BACKEND_PORTS = 7;
const POLL_MS = 500;
const DIFF_COMMAND = "docker compose exec weir weir diff";

export interface Runtime {
  readonly backends: Backends;
  /** Starts the traffic and the script, once the gateway is ready. */
  play(gateway: { url: string; adminUrl: string; token: string | undefined }): Promise<void>;
  close(): Promise<void>;
}

function welcome(screen: Screen): void {
  screen.welcome(`backends and clients for a gateway. Trouble comes every ${ROUND_SECONDS / 60} minutes.`, {
    Grafana: "http://localhost:3000",
    Console: "docker compose exec weir weir console",
    Try: `curl -i http://localhost:10000${PATHS.unstable}`,
    Why: "docker compose exec weir weir why",
    Staging: DIFF_COMMAND,
  });
}

export async function startSurroundings(first: Address, output: Output, clock: Clock): Promise<Runtime> {
  const screen = createScreen(output, clock);
  const backends = await startBackends(clock, first);
  await backends.add("inbox", inboxPages(screen));
  let closed = false;
  let stop = async (): Promise<void> => {};

  return {
    backends,
    async play({ url, adminUrl, token }) {
      const operator = operatorOf(adminUrl, token);
      welcome(screen);
      if (!(await operator.isReady())) screen.caption(`Waiting for the gateway at ${adminUrl}.`);
      while (!closed && !(await operator.isReady()))
        await new Promise<void>((resolve) => clock.after(POLL_MS, resolve));
      if (closed) return;
      const traffic = startTraffic(url, clock);
      const stage = { backends, traffic, screen, operator, diffCommand: DIFF_COMMAND };
      const script = playScript(stage, clock, ROUND_SECONDS);
      stop = () => {
        script.cancel();
        return traffic.close();
      };
    },
    async close() {
      closed = true;
      await stop();
      await backends.close();
    },
  };
}
