/** Where a running config came from, and so where the next one will. */
import { dirname, resolve } from "node:path";
import { readFiles } from "../config/files.ts";
import type { ConfigOrigin } from "../config/load.ts";
import { pinModules } from "../config/modules.ts";
import { ConfigError } from "../config/problems.ts";
import type { Config } from "../config/schema/index.ts";
import { StartError } from "../server/listen.ts";
import { stampOf } from "./watch.ts";

/** One reading of a config. One that came from no file has no origin. */
export interface ConfigVersion {
  readonly config: Config;
  readonly origin?: ConfigOrigin | undefined;
}

export class ConfigFile {
  readonly path: string;
  /** From just before the last reading, so that a change during it is not missed. */
  stamp = "";
  /** Of the last reading that was valid. */
  origin: ConfigOrigin | undefined;
  readonly #load: () => Promise<ConfigVersion>;

  constructor(path: string, load: () => Promise<ConfigVersion>) {
    this.path = resolve(path);
    this.#load = load;
  }

  /** Where the relative paths in it start. */
  get folder(): string {
    return dirname(this.path);
  }

  async read(): Promise<ConfigVersion> {
    const wasSpecial = this.stamp === "special";
    this.stamp = await stampOf(this.path);
    if (wasSpecial && this.stamp === "special")
      throw new ConfigError([{ file: this.path, key: [], message: "only a regular file can be read again" }]);
    const loaded = await this.#load();
    this.origin = loaded.origin;
    return loaded;
  }
}

/** Reads what the config at `path` names, as a start would, and throws what a start would. Runs no module. */
export async function checkFiles({ config, origin }: ConfigVersion, path = "."): Promise<void> {
  try {
    await pinModules(await readFiles(config, dirname(path)), dirname(path));
  } catch (error) {
    throw await placed(error, origin);
  }
}

/** Gives their lines to problems that show only once a config is put to use, such as a busy port. */
export async function placed(error: unknown, origin: ConfigOrigin | undefined): Promise<unknown> {
  if (origin === undefined || !(error instanceof StartError || error instanceof ConfigError)) return error;
  const problems =
    error instanceof ConfigError ? error.problems : [{ key: error.key, message: error.message }];
  return new ConfigError(await origin.place(problems));
}
