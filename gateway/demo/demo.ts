/** The whole demo in one process: backends, gateway, traffic and the script that troubles them. */
import type { Clock } from "../clock.ts";
import { parseConfig } from "../config/parse.ts";
import { type Gateway, launch } from "../server/gateway.ts";
import { startBackends } from "./backends.ts";
import { demoConfig } from "./config.ts";
import { narrateTo } from "./narration.ts";
import { createScreen, type Output } from "./screen.ts";
import { playScript } from "./script.ts";
import { startTraffic, type Traffic } from "./traffic.ts";

export interface Demo {
  readonly gateway: Gateway;
  readonly traffic: Traffic;
  close(): Promise<void>;
}

export async function startDemo(
  addresses: { listen: string; admin: string },
  output: Output,
  clock: Clock,
): Promise<Demo> {
  const backends = await startBackends(clock);
  const { hosts, staging } = backends;
  let gateway: Gateway;
  try {
    const config = demoConfig({
      ...addresses,
      hosts: hosts.map(({ address }) => address),
      staging: staging.address,
    });
    gateway = await launch(parseConfig(config), { clock });
  } catch (error) {
    await backends.close();
    throw error;
  }

  const screen = createScreen(output, clock);
  screen.welcome({ url: gateway.url, adminUrl: gateway.adminUrl, hosts, staging: staging.address });
  const narration = narrateTo(
    screen,
    gateway.services.records,
    clock,
    new Map(hosts.map(({ address, name }) => [address, name])),
  );
  const traffic = startTraffic(gateway.url, clock);
  const script = playScript({ backends, traffic }, clock, screen.caption);
  return {
    gateway,
    traffic,
    async close() {
      script.cancel();
      narration.cancel();
      await traffic.close();
      await gateway.close(0);
      await backends.close();
    },
  };
}
