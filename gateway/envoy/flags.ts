/** Envoy's command line, so that the scripts and containers that start Envoy can start weir. */
import { type Command, InvalidArgumentError, Option } from "commander";
import type { Config } from "../config/schema/index.ts";

const LOG_LEVELS = {
  trace: "info",
  debug: "info",
  info: "info",
  warning: "warn",
  warn: "warn",
  error: "error",
  critical: "error",
  off: "off",
} as const;

const MAX_DRAIN_SECONDS = 24 * 86_400;

/** Flags that are accepted and change nothing, by the reason why. */
const IGNORED: Record<string, string[]> = {
  "one weir process serves one core; run replicas for more": ["--concurrency <n>", "--cpuset-threads"],
  "weir has no hot restart; it reloads its config in place": [
    "--base-id <n>",
    "--use-dynamic-base-id",
    "--base-id-path <file>",
    "--restart-epoch <n>",
    "--disable-hot-restart",
    "--skip-hot-restart-on-no-parent",
    "--skip-hot-restart-parent-stats",
    "--socket-path <path>",
    "--socket-mode <mode>",
    "--parent-shutdown-time-s <n>",
  ],
  "weir logs to standard output, in its own format": [
    "--log-path <file>",
    "--log-format <format>",
    "--log-format-escaped",
    "--component-log-level <levels>",
    "--enable-fine-grain-logging",
    "--log-stacktrace-single-entry",
    "--file-flush-min-size-kb <n>",
    "--file-flush-interval-msec <n>",
  ],
  "weir has no control plane to name itself to": [
    "--service-cluster <name>",
    "--service-node <name>",
    "--service-zone <name>",
  ],
  "weir asks every client to leave as soon as it drains": ["--drain-strategy <strategy>"],
  "weir always refuses a field that it does not know": [
    "--allow-unknown-static-fields",
    "--allow-unknown-fields",
    "--ignore-unknown-dynamic-fields",
    "--reject-unknown-dynamic-fields",
  ],
  "it tunes Envoy's own internals": [
    "--local-address-ip-version <version>",
    "--skip-deprecated-logs",
    "--enable-core-dump",
    "--enable-mutex-tracing",
    "--disable-extensions <names>",
    "--stats-tag <tag>",
  ],
};

export interface EnvoyFlags {
  configPath?: string;
  configYaml?: string;
  mode?: "serve" | "validate";
  logLevel?: keyof typeof LOG_LEVELS;
  drainTimeS?: number;
}

function honoured(): Option[] {
  return [
    new Option("--config-path <file>", "the same as -c").conflicts("config"),
    new Option("--config-yaml <yaml>", "an Envoy bootstrap, merged over the file or in its place"),
    new Option("--mode <mode>", "validate checks the config and exits").choices(["serve", "validate"]),
    new Option("-l, --log-level <level>", "in place of log_level").choices(Object.keys(LOG_LEVELS)),
    new Option("--drain-time-s <seconds>", "in place of drain.timeout").argParser(seconds),
  ];
}

function seconds(text: string): number {
  if (/^\d+$/.test(text) && Number(text) <= MAX_DRAIN_SECONDS) return Number(text);
  throw new InvalidArgumentError(`Expected whole seconds, from 0 to ${MAX_DRAIN_SECONDS}.`);
}

export function addEnvoyFlags(command: Command): Command {
  for (const option of honoured()) {
    command.addOption(option.conflicts(["to", "mirror"]).helpGroup("Envoy's options, with a config:"));
  }
  for (const [reason, flags] of Object.entries(IGNORED)) {
    for (const option of flags.map((each) => new Option(each).hideHelp())) {
      command
        .addOption(option)
        .on(`option:${option.name()}`, () => console.error(`note: ${option.long}: ignored: ${reason}`));
    }
  }
  return command;
}

/** Envoy has no commands, so a command line that starts with one of its flags means `run`. */
export function isEnvoyFlag(word: string): boolean {
  const [name] = word.split("=");
  const ignored = Object.values(IGNORED).flatMap((flags) => flags.map((each) => each.split(" ")[0]));
  return honoured().some(({ long, short }) => name === long || name === short) || ignored.includes(name);
}

export function applyEnvoyFlags(config: Config, flags: EnvoyFlags): void {
  if (flags.logLevel !== undefined) config.log_level = LOG_LEVELS[flags.logLevel];
  if (flags.drainTimeS !== undefined) config.drain.timeout = flags.drainTimeS * 1000;
}
