import { type Command, Option } from "commander";
import { ConfigError, formatProblems, type Problem } from "../config/problems.ts";
import type { Config } from "../config/schema/index.ts";
import type { SidecarOptions } from "../config/sidecar.ts";
import { closeOnSignal } from "./signals.ts";

type RunOptions = Partial<SidecarOptions> & { config?: string };

export function registerRun(program: Command): void {
  program
    .command("run")
    .description("run a config file, or a sidecar in front of a URL")
    .addOption(
      new Option("-c, --config <file>", "a YAML or JSON config").conflicts([
        "to",
        "mirror",
        "listen",
        "admin",
      ]),
    )
    .option("--to <url>", "a backend; repeat it for several", (url, urls: string[] = []) => [...urls, url])
    .option("--mirror <url>", "also send a copy of every request here, writes included")
    .option("--listen <address>", "where clients connect (default: 127.0.0.1:10000)")
    .option("--admin <address>", 'the admin port, or "off" (default: 127.0.0.1:9901)')
    .action(run);
}

async function run({ config: file, to, ...flags }: RunOptions, command: Command): Promise<void> {
  if (file !== undefined) {
    const { loadConfig } = await import("../config/load.ts");
    const { config, warnings, source } = await loadConfig(file);
    if (warnings.length > 0) console.error(formatProblems(warnings, "warning"));
    await serve(config, source.place);
  } else if (to !== undefined) {
    const { blameFlag, sidecarConfig } = await import("../config/sidecar.ts");
    await serve(sidecarConfig({ to, ...flags }), blameFlag);
  } else {
    command.error("error: give a config with -c FILE, or a backend with --to URL");
  }
}

async function serve(config: Config, place: (problem: Problem) => Problem): Promise<void> {
  const { launch } = await import("../server/gateway.ts");
  const { StartError } = await import("../server/listen.ts");
  const starting = launch(config);
  // Before the wait, because the gateway announces its addresses while it is still starting.
  closeOnSignal(async () => (await starting).close());
  try {
    await starting;
  } catch (error) {
    throw error instanceof StartError
      ? new ConfigError([place({ key: error.key, message: error.message })])
      : error;
  }
}
