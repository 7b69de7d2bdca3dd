/** From a file to a `Config`, with every problem and warning placed at its line. The content tells whose file it is. */
import { isEnvoyFile } from "./envoy/detect.ts";
import { parseConfig } from "./parse.ts";
import { ConfigError, formatKey, inFileOrder, type Problem } from "./problems.ts";
import type { Config } from "./schema/index.ts";
import { shapeAt } from "./shape.ts";
import { parseSource, type Source } from "./source/index.ts";
import { readBytes } from "./source/read.ts";
import type { Environment } from "./source/variables.ts";
import { isSection } from "./tree.ts";
import { findWarnings } from "./warnings.ts";

export interface LoadOptions {
  /** Where `${NAME}` is looked up; `process.env` unless given. */
  env?: Environment;
  /** `false` leaves unread the files whose text an Envoy file takes in, such as a reply's body. */
  files?: boolean;
  /** Envoy's `--config-yaml`, which is merged over the file or stands in for it. */
  overlay?: string;
}

export interface LoadedConfig {
  config: Config;
  /** With the notes on an Envoy file among them. */
  warnings: Problem[];
  /** Holds the weir document, and places problems that only show later, such as a busy port. */
  source: Source;
  isEnvoy: boolean;
}

/** Throws a `ConfigError` that holds every problem. */
export async function loadConfig(path: string | undefined, options: LoadOptions = {}): Promise<LoadedConfig> {
  const written =
    path === undefined
      ? undefined
      : parseSource(await readBytes(path), path, {
          env: options.env,
          holdsData: (key) => shapeAt(key)?.kind === "any",
          isEnvoy: (topKeys) => options.overlay !== undefined || isEnvoyFile(topKeys),
        });
  const topKeys = isSection(written?.value) ? Object.keys(written.value) : [];
  if (written !== undefined && options.overlay === undefined && !isEnvoyFile(topKeys)) {
    return { ...validate(written, []), isEnvoy: false };
  }
  const { translateSource } = await import("./envoy/source.ts");
  const { source, notes } = translateSource(written, options);
  return { ...validate(source, notes), isEnvoy: true };
}

function validate(source: Source, notes: Problem[]): Omit<LoadedConfig, "isEnvoy"> {
  let config: Config;
  try {
    config = parseConfig(source.value);
  } catch (error) {
    if (!(error instanceof ConfigError)) throw error;
    // A value that could not be read is bound to fail the schema too.
    const unread = new Set(source.problems.map(({ key }) => formatKey(key)));
    const others = error.problems.filter(({ key }) => !unread.has(formatKey(key)));
    throw new ConfigError(inFileOrder([...source.problems, ...others.map(source.place)]));
  }
  if (source.problems.length > 0) throw new ConfigError(inFileOrder(source.problems));
  const warnings = findWarnings(config, source.value).map(source.place);
  return { config, source, warnings: inFileOrder([...notes, ...warnings]) };
}
