import { type Command, Option } from "commander";
import type { LoadedConfig } from "../config/load.ts";
import { ConfigError, formatProblems } from "../config/problems.ts";
import type { Config } from "../config/schema/index.ts";
import type { SidecarOptions } from "../config/sidecar.ts";
import type { ConfigFile } from "../server/origin.ts";
import { addEnvoyFlags, type EnvoyFlags, loadWithFlags } from "./envoy-flags.ts";
import { closeOnSignal, surviveFaults } from "./signals.ts";

type RunOptions = Partial<SidecarOptions> & EnvoyFlags & { config?: string };

export function registerRun(program: Command): void {
  const command = program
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
    .option("--admin <address>", 'the admin port, or "off" (default: 127.0.0.1:9901)');
  addEnvoyFlags(command).action(run);
}

async function run(options: RunOptions, command: Command): Promise<void> {
  const { config, configPath: path = config, to, mirror, listen, admin } = options;
  if (path !== undefined || options.configYaml !== undefined) await runConfig(path, options);
  else if (to !== undefined) await runSidecar({ to, mirror, listen, admin });
  else command.error("error: give a config with -c FILE, or a backend with --to URL");
}

async function runConfig(path: string | undefined, flags: EnvoyFlags): Promise<void> {
  const { ConfigFile, checkFiles, placed } = await import("../server/origin.ts");
  const load = async (): Promise<LoadedConfig> => {
    const loaded = await loadWithFlags(path, flags);
    if (loaded.warnings.length > 0) console.error(formatProblems(loaded.warnings, "warning"));
    return loaded;
  };
  if (flags.mode === "validate") {
    await checkFiles(await load(), path);
    console.log(`configuration '${path ?? ""}' OK`);
  } else if (path === undefined) {
    const { config, source } = await load();
    await serve(config).catch((error: unknown) => {
      throw placed(error, source);
    });
  } else {
    const file = new ConfigFile(path, load);
    await serve((await file.read()).config, file);
  }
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
  // With no file, a hang-up means that the terminal has gone.
  if (file !== undefined) process.on("SIGHUP", () => void gateway.reload());
  process.on("SIGUSR1", () => gateway.telemetry.formattedLogs.reopen());
  await starting;
  surviveFaults((error) => gateway.services.records.events.fault(error));
  void gateway.closed.then(() => process.exit(0));
}
