/** From a file to a `Config`, with every problem and warning placed at its line. */
import { parseConfig } from "./parse.ts";
import { ConfigError, formatKey, type Problem } from "./problems.ts";
import type { Config } from "./schema/index.ts";
import { shapeAt } from "./shape.ts";
import { parseSource, type Source } from "./source/index.ts";
import { readBytes } from "./source/read.ts";
import type { Environment } from "./source/variables.ts";
import { findWarnings } from "./warnings.ts";

export interface LoadOptions {
  /** Where `${NAME}` is looked up; `process.env` unless given. */
  env?: Environment;
}

export interface LoadedConfig {
  config: Config;
  warnings: Problem[];
  /** Places problems that only show later, such as a busy port. */
  source: Source;
}

/** Throws a `ConfigError` that holds every problem. */
export async function loadConfig(path: string, { env }: LoadOptions = {}): Promise<LoadedConfig> {
  const source = parseSource(await readBytes(path), path, {
    env,
    holdsData: (key) => shapeAt(key)?.kind === "any",
  });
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
  return { config, source, warnings: inFileOrder(findWarnings(config, source.value).map(source.place)) };
}

/** A mistake in an anchor is listed once, however often the anchor is used. */
function inFileOrder(problems: readonly Problem[]): Problem[] {
  const distinct = new Map<string, Problem>();
  for (const problem of problems) {
    const identity = [problem.line, problem.column, problem.key.at(-1), problem.message].join();
    if (!distinct.has(identity)) distinct.set(identity, problem);
  }
  return [...distinct.values()].sort(
    (a, b) => (a.line ?? 0) - (b.line ?? 0) || (a.column ?? 0) - (b.column ?? 0),
  );
}
