import type { Command } from "commander";
import { systemClock } from "../clock.ts";
import { ConfigError } from "../config/problems.ts";
import { closeOnSignal } from "./signals.ts";

export function registerDemo(program: Command): void {
  program
    .command("demo")
    .description("run a gateway with flaky backends, staging and traffic")
    .option("--listen <address>", "where clients connect", "127.0.0.1:10000")
    .option("--admin <address>", "the admin port", "127.0.0.1:9901")
    .action(demo);
}

async function demo(addresses: { listen: string; admin: string }): Promise<void> {
  const { startDemo } = await import("../demo/demo.ts");
  const { blameFlag } = await import("../config/sidecar.ts");
  const { StartError } = await import("../server/listen.ts");
  const output = {
    write: (text: string) => void process.stdout.write(text),
    colour: process.stdout.hasColors?.() ?? false,
  };
  try {
    closeOnSignal((await startDemo(addresses, output, systemClock)).close);
  } catch (error) {
    if (error instanceof StartError)
      throw new ConfigError([blameFlag({ key: error.key, message: error.message })]);
    throw error instanceof ConfigError ? new ConfigError(error.problems.map(blameFlag)) : error;
  }
}
