/** Where a running config came from, and so where the next one will. */
import { dirname, resolve } from "node:path";
import { readFiles } from "../config/files.ts";
import type { LoadedConfig } from "../config/load.ts";
import { ConfigError, type KeyPath, type Problem } from "../config/problems.ts";
import type { Config } from "../config/schema/index.ts";
import type { Source } from "../config/source/index.ts";
import { keyAsWritten, valueAt } from "../config/tree.ts";
import { StartError } from "../server/listen.ts";
import { stampOf } from "./watch.ts";

/** One reading of a config. One that came from no file has no source. */
export interface ConfigVersion {
  readonly config: Config;
  readonly source?: Source | undefined;
}

export class ConfigFile {
  readonly path: string;
  /** From just before the last reading, so that a change during it is not missed. */
  stamp = "";
  /** Of the last reading that was valid. */
  source: Source | undefined;
  readonly #load: () => Promise<LoadedConfig>;

  constructor(path: string, load: () => Promise<LoadedConfig>) {
    this.path = resolve(path);
    this.#load = load;
  }

  /** Where the relative paths in it start. */
  get folder(): string {
    return dirname(this.path);
  }

  async read(): Promise<LoadedConfig> {
    const wasSpecial = this.stamp === "special";
    this.stamp = await stampOf(this.path);
    if (wasSpecial && this.stamp === "special")
      throw new ConfigError([{ file: this.path, key: [], message: "only a regular file can be read again" }]);
    const loaded = await this.#load();
    this.source = loaded.source;
    return loaded;
  }
}

/** Reads what the config at `path` names, as a start would, and throws what a start would. */
export async function checkFiles({ config, source }: ConfigVersion, path = "."): Promise<void> {
  try {
    await readFiles(config, dirname(path));
  } catch (error) {
    throw placed(error, source);
  }
}

/** Gives their lines to problems that show only once a config is put to use, such as a busy port. */
export function placed(error: unknown, source: Source | undefined): unknown {
  if (source === undefined || !(error instanceof StartError || error instanceof ConfigError)) return error;
  const problems: readonly Problem[] =
    error instanceof ConfigError ? error.problems : [{ key: error.key, message: error.message }];
  const short = valueAt(source.value, ["listeners"]) === undefined;
  const asWritten = (key: KeyPath): KeyPath =>
    short && key[0] === "listeners" ? ["listen"] : keyAsWritten(source.value, key);
  return new ConfigError(
    problems.map((problem) => source.place({ ...problem, key: asWritten(problem.key) })),
  );
}
