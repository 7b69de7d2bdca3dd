/** The whole demo in one process: backends, gateway, traffic and the script that troubles them. */

import { Writable } from "node:stream";
import { type Gateway, type LaunchOptions, launch } from "../app/gateway.ts";
import { parseConfig } from "../config/parse.ts";
import type { Clock } from "../core/clock.ts";
import { envoyExtension } from "../envoy/extension.ts";
import { startBackends } from "./backends.ts";
import { demoConfig } from "./config.ts";
import { narrateTo } from "./narration.ts";
import { operatorOf } from "./operator.ts";
import { PATHS } from "./pages.ts";
import { createScreen, type Output } from "./screen.ts";
import { playScript } from "./script.ts";
import { startTraffic } from "./traffic.ts";

export const ROUND_SECONDS = 72;
const USUAL_ADMIN_URL = "http://127.0.0.1:9901";

export interface DemoOptions {
  listen: string;
  admin: string;
  /** How the reader runs weir. */
  command: string;
  output: Output;
}

export interface Demo {
  readonly gateway: Gateway;
  close(): Promise<void>;
}

export async function startDemo(
  { listen, admin, command, output }: DemoOptions,
  surroundings: Omit<LaunchOptions, "extension"> & { clock: Clock },
): Promise<Demo> {
  const { clock } = surroundings;
  const backends = await startBackends(clock);
  let gateway: Gateway;
  try {
    // The narration stands in for the log, which stays on so that the console shows each request's line.
    const logs = new Writable({ write: (_chunk, _encoding, done) => done() });
    gateway = await launch(parseConfig({ ...demoConfig(backends), listen, admin }), {
      extension: envoyExtension,
      ...surroundings,
      logs,
    });
  } catch (error) {
    await backends.close();
    throw error;
  }

  const { url, adminUrl, services } = gateway;
  const diffCommand =
    adminUrl && `${command} diff${adminUrl === USUAL_ADMIN_URL ? "" : ` --admin ${adminUrl}`}`;
  const screen = createScreen(output, clock);
  screen.welcome("a gateway in front of flaky hosts. Ctrl-C stops it.", {
    Console: adminUrl,
    Try: `curl -i ${url}${PATHS.unstable}`,
    Staging: diffCommand,
  });
  const narration = narrateTo(
    screen,
    services,
    new Map(backends.all.map(({ address, name }) => [address, name])),
  );
  const traffic = startTraffic(url, clock);
  const operator = adminUrl === undefined ? undefined : operatorOf(adminUrl, process.env.WEIR_ADMIN_TOKEN);
  const stage = { backends, traffic, screen, operator, diffCommand };
  const script = playScript(stage, clock, ROUND_SECONDS, narration.turnTo);
  return {
    gateway,
    async close() {
      script.cancel();
      narration.cancel();
      await traffic.close();
      await gateway.close(0);
      await backends.close();
    },
  };
}
