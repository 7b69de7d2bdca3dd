/** The whole demo in one process: backends, gateway, traffic and the script that troubles them. */

import { Writable } from "node:stream";
import { type Gateway, type LaunchOptions, launch } from "../app/gateway.ts";
import { parseConfig } from "../config/parse.ts";
import type { Config } from "../config/schema/index.ts";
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

export const ROUND_SECONDS = 120;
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
  const configOf = (mistaken: boolean): Config =>
    parseConfig({ ...demoConfig(backends, mistaken), listen, admin });
  let gateway: Gateway;
  try {
    // The narration stands in for the log, which stays on so that the console shows each request's line.
    const logs = new Writable({ write: (_chunk, _encoding, done) => done() });
    gateway = await launch(configOf(false), {
      extension: envoyExtension,
      ...surroundings,
      logs,
    });
  } catch (error) {
    await backends.close();
    throw error;
  }

  const { url, adminUrl, services } = gateway;
  const commandFor = (name: string): string | undefined =>
    adminUrl && `${command} ${name}${adminUrl === USUAL_ADMIN_URL ? "" : ` --admin ${adminUrl}`}`;
  const diffCommand = commandFor("diff");
  const screen = createScreen(output, clock);
  screen.welcome("a gateway in front of flaky hosts. Ctrl-C stops it.", {
    Console: adminUrl,
    Try: `curl -i ${url}${PATHS.unstable}`,
    Why: commandFor("why"),
  });
  const narration = narrateTo(
    screen,
    services,
    new Map(backends.all.map(({ address, name }) => [address, name])),
  );
  const traffic = startTraffic(url, clock);
  const operator = adminUrl === undefined ? undefined : operatorOf(adminUrl, process.env.WEIR_ADMIN_TOKEN);
  // A refusal is an event, which the narration tells.
  const reload = (mistaken: boolean): void => void gateway.apply(configOf(mistaken)).catch(() => {});
  const stage = { backends, traffic, screen, operator, reload, diffCommand };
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
