/** From a file to a `Config`, with every problem and warning placed at its line. */
import { type ConfigCheck, parseConfig } from "./parse.ts";
import { ConfigError, formatKey, inFileOrder, type Problem } from "./problems.ts";
import type { Config } from "./schema/index.ts";
import { shapeAt } from "./shape.ts";
import { parseSource, type Source } from "./source/index.ts";
import { readBytes } from "./source/read.ts";
import type { ValueOptions } from "./source/value.ts";
import { findWarnings } from "./warnings.ts";

export interface LoadedConfig {
  config: Config;
  /** With the notes on a translated file among them. */
  warnings: Problem[];
  /** Holds the weir document, and places problems that only show later, such as a busy port. */
  source: Source;
}

export async function readSource(path: string, options: Omit<ValueOptions, "holdsData">): Promise<Source> {
  return parseSource(await readBytes(path), path, {
    ...options,
    holdsData: (key) => shapeAt(key)?.kind === "any",
  });
}

/** Throws a `ConfigError` that holds every problem. */
export function validate(
  source: Source,
  checks: readonly ConfigCheck[],
  notes: Problem[] = [],
): LoadedConfig {
  let config: Config;
  try {
    config = parseConfig(source.value, checks);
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
