/** The gateway's config: the reader's own file, or one that is written from `--to`. */
import { readFileSync } from "node:fs";
import { checkFiles } from "../../app/config-file.ts";
import type { AddressFlags } from "../../config/addresses-by-flag.ts";
import type { LoadedConfig } from "../../config/load.ts";
import { printConfig } from "../../config/print.ts";
import { ConfigError } from "../../config/problems.ts";
import type { Config } from "../../config/schema/index.ts";
import { loadConfig } from "../load.ts";
import type { Variables } from "./env-file.ts";
import { flagError, type InitFlags } from "./flags.ts";
import type { Plan } from "./plan.ts";

/** For logs, spans and notices, after the drain. */
const FLUSH_SECONDS = 10;

export interface OwnConfig extends LoadedConfig {
  /** Those that the file names, with the values that they have now. */
  variables: Variables;
}

/** Refuses what `weir check` would. */
export async function ownConfig(plan: Plan, path: string, flags: AddressFlags = {}): Promise<OwnConfig> {
  const loaded = await loadConfig(path, flags);
  await checkFiles(loaded, path);
  plan.warnings.push(...loaded.warnings.filter(({ isNote }) => !isNote));
  const names = loaded.source.substitutions.flatMap(
    ({ template }) => template.match(/(?<=(?<!\$)\$\{)\w+/g) ?? [],
  );
  const variables = Object.entries(process.env).filter(([name]) => names.includes(name));
  return { ...loaded, variables: Object.fromEntries(variables) as Variables };
}

export function backendsOf({ to, mirror, compare }: InitFlags): string[] {
  if (compare && mirror === undefined) throw flagError("compare", "needs --mirror");
  if (to !== undefined) return to;
  throw new ConfigError([{ key: [], message: "give a backend with --to URL, or a config with -c FILE" }]);
}

/** Adds `weir.yaml` to a folder of the plan, and the schema by which editors complete it. */
export function addConfig(plan: Plan, folder: string, document: object): void {
  const heading =
    "# yaml-language-server: $schema=weir.schema.json\n# weir reloads this file when it changes.\n";
  plan.add(`${folder}weir.yaml`, heading + printConfig(document));
  plan.add(
    `${folder}weir.schema.json`,
    readFileSync(new URL("../../config/weir.schema.json", import.meta.url)),
  );
}

/** How long a supervisor should wait for weir to stop, before it kills it. */
export function graceSeconds({ drain }: Config): number {
  return Math.ceil((drain.delay + drain.timeout) / 1000) + FLUSH_SECONDS;
}
