import { type Command, Option } from "commander";
import type { ConfigFile, ConfigVersion } from "../app/config-file.ts";
import type { Gateway } from "../app/gateway.ts";
import { ConfigError } from "../config/problems.ts";
import type { Config } from "../config/schema/index.ts";
import type { SidecarOptions } from "../config/sidecar.ts";
import { addEnvoyFlags, applyEnvoyFlags, type EnvoyFlags } from "../envoy/flags.ts";
import { tuneHeap } from "./heap.ts";
import { onProcessEnd, parentOption } from "./parent.ts";
import { closeOnSignal, endOnSignal, surviveFaults } from "./signals.ts";

type RunOptions = Partial<SidecarOptions> & EnvoyFlags & { config?: string; exitWithParent?: number };

export function registerRun(program: Command): void {
  const command = program
    .command("run")
    .description("run a config file, or a sidecar in front of a URL")
    .showHelpAfterError("Usage: weir run -c FILE, or weir run --to URL")
    .addOption(
      new Option("-c, --config <file>", "a YAML or JSON config").conflicts(["to", "mirror", "compare"]),
    )
    .option("--to <url>", "a backend; repeat it for several", (url, urls: string[] = []) => [...urls, url])
    .option("--mirror <url>", "also send a copy of every request here, writes included")
    .option("--compare", "compare the mirror's replies with the backend's, for weir diff")
    .option("--listen <address>", "where clients connect (default: the config's, or 127.0.0.1:10000)")
    .option("--admin <address>", `the admin port, or "off" (default: the config's, or 127.0.0.1:9901)`)
    .addOption(parentOption());
  addEnvoyFlags(command).action(run);
}

async function run(options: RunOptions, command: Command): Promise<void> {
  const { config, configPath: path = config, to, mirror, compare, listen, admin } = options;
  const hasConfig = path !== undefined || options.configYaml !== undefined;
  if (hasConfig && options.mode === "validate") await validate(path, options);
  else if (hasConfig)
    await serve(() => launchConfig(path, options), path !== undefined, options.exitWithParent);
  else if (to !== undefined)
    await serve(() => launchSidecar({ to, mirror, compare, listen, admin }), false, options.exitWithParent);
  else command.error("error: give a config with -c FILE, or a backend with --to URL");
}

async function serve(start: () => Promise<Gateway>, hasFile: boolean, parent?: number): Promise<void> {
  tuneHeap();
  let running: Gateway | undefined;
  // From the very start: unhandled, SIGHUP ends the process and SIGUSR1 opens Node's debugger.
  // With no file, a hang-up means that the terminal has gone.
  if (hasFile) process.on("SIGHUP", () => void running?.reload());
  process.on("SIGUSR1", () => running?.telemetry.customLogs.reopen());
  if (parent !== undefined) onProcessEnd(parent, () => void (running?.close() ?? process.exit(0)));
  const release = endOnSignal();
  const gateway = await start();
  running = gateway;
  closeOnSignal(() => gateway.close());
  release();
  surviveFaults((error) => gateway.services.records.events.fault(error));
  void gateway.closed.then(() => process.exit(0));
}

/** Returns what reads the config, at the start and at each reload. */
async function loader(path: string | undefined, flags: RunOptions): Promise<() => Promise<ConfigVersion>> {
  const { ConfigReader } = await import("./reader/reader.ts");
  const reader = new ConfigReader(path, {
    overlay: flags.configYaml,
    listen: flags.listen,
    admin: flags.admin,
  });
  return async () => {
    const { config, origin, warnings } = await reader.read();
    applyEnvoyFlags(config, flags);
    if (warnings !== "") console.error(warnings);
    return { config, origin };
  };
}

async function validate(path: string | undefined, flags: RunOptions): Promise<void> {
  const { checkFiles } = await import("../app/config-file.ts");
  const load = await loader(path, flags);
  await checkFiles(await load(), path);
  console.log(`configuration '${path ?? ""}' OK`);
}

async function launchConfig(path: string | undefined, flags: RunOptions): Promise<Gateway> {
  const { ConfigFile, placed } = await import("../app/config-file.ts");
  const load = await loader(path, flags);
  if (path !== undefined) {
    const file = new ConfigFile(path, load);
    // Another process reads a large file, and meanwhile this one loads the gateway.
    const [{ config }] = await Promise.all([file.read(), import("../app/gateway.ts")]);
    return launch(config, file);
  }
  const { config, origin } = await load();
  return launch(config).catch(async (error: unknown) => {
    throw await placed(error, origin);
  });
}

async function launchSidecar(options: SidecarOptions): Promise<Gateway> {
  const { blameFlag, sidecarConfig } = await import("../config/sidecar.ts");
  const { StartError } = await import("../server/listen.ts");
  try {
    return await launch(sidecarConfig(options));
  } catch (error) {
    if (!(error instanceof StartError)) throw error;
    throw new ConfigError([blameFlag({ key: error.key, message: error.message })]);
  }
}

async function launch(config: Config, file?: ConfigFile): Promise<Gateway> {
  const { envoyExtension } = await import("../envoy/extension.ts");
  return (await import("../app/gateway.ts")).launch(config, { extension: envoyExtension, file });
}
