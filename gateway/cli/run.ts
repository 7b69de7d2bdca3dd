import { type Command, Option } from "commander";
import { ConfigError, formatProblems } from "../config/problems.ts";
import type { Config } from "../config/schema/index.ts";
import type { SidecarOptions } from "../config/sidecar.ts";
import type { ConfigFile } from "../server/origin.ts";
import { closeOnSignal, surviveFaults } from "./signals.ts";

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

async function run({ config: path, to, ...flags }: RunOptions, command: Command): Promise<void> {
  if (path !== undefined) await runFile(path);
  else if (to !== undefined) await runSidecar({ to, ...flags });
  else command.error("error: give a config with -c FILE, or a backend with --to URL");
}

async function runFile(path: string): Promise<void> {
  const { loadConfig } = await import("../config/load.ts");
  const { ConfigFile } = await import("../server/origin.ts");
  const file = new ConfigFile(path, async () => {
    const loaded = await loadConfig(path);
    if (loaded.warnings.length > 0) console.error(formatProblems(loaded.warnings, "warning"));
    return loaded;
  });
  await serve((await file.read()).config, file);
}

async function runSidecar(options: SidecarOptions): Promise<void> {
  const { blameFlag, sidecarConfig } = await import("../config/sidecar.ts");
  const { StartError } = await import("../server/listen.ts");
  try {
    await serve(sidecarConfig(options));
  } catch (error) {
    if (!(error instanceof StartError)) throw error;
    throw new ConfigError([blameFlag({ key: error.key, message: error.message })]);
  }
}

async function serve(config: Config, file?: ConfigFile): Promise<void> {
  const { Gateway } = await import("../server/gateway.ts");
  const gateway = new Gateway(config, { file });
  const starting = gateway.start();
  // Before the wait, because the gateway announces its addresses while it is still starting.
  closeOnSignal(() => starting.then(() => gateway.close()));
  if (file !== undefined) process.on("SIGHUP", () => void gateway.reload());
  process.on("SIGUSR1", () => gateway.telemetry.formattedLogs.reopen());
  await starting;
  surviveFaults((error) => gateway.services.records.events.fault(error));
  void gateway.closed.then(() => process.exit(0));
}
