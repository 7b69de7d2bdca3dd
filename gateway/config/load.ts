/** From a file to a `Config`, with every problem and warning placed at its line. */
import { type ConfigCheck, parseConfig } from "./parse.ts";
import { ConfigError, formatKey, inFileOrder, type KeyPath, type Problem } from "./problems.ts";
import type { Config } from "./schema/index.ts";
import { shapeAt } from "./shape.ts";
import { parseSource, type Source } from "./source/index.ts";
import { readBytes } from "./source/read.ts";
import type { Substitution, ValueOptions } from "./source/value.ts";
import { keyAsWritten, valueAt } from "./tree.ts";
import { findWarnings } from "./warnings.ts";

/** What a running gateway needs of the file that its config came from. */
export interface ConfigOrigin {
  readonly substitutions: readonly Substitution[];
  /** Gives their lines to problems that show only once the config is put to use, such as a busy port. */
  place(problems: readonly Problem[]): Promise<readonly Problem[]>;
}

export interface LoadedConfig {
  config: Config;
  /** With the notes on a translated file among them. */
  warnings: Problem[];
  /** Holds the weir document. */
  source: Source;
  origin: ConfigOrigin;
}

/** `bytes` is the file's content, if that has been read already. */
export async function readSource(
  path: string,
  options: Omit<ValueOptions, "holdsData">,
  bytes?: Uint8Array,
): Promise<Source> {
  return parseSource(bytes ?? (await readBytes(path)), path, {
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
  const warnings = findWarnings(config, source.value, source.substitutions).map(source.place);
  return { config, source, origin: originOf(source), warnings: inFileOrder([...notes, ...warnings]) };
}

function originOf(source: Source): ConfigOrigin {
  const short = valueAt(source.value, ["listeners"]) === undefined;
  const asWritten = (key: KeyPath): KeyPath =>
    short && key[0] === "listeners" ? ["listen"] : keyAsWritten(source.value, key);
  return {
    substitutions: source.substitutions,
    place: async (problems) =>
      problems.map((problem) => source.place({ ...problem, key: asWritten(problem.key) })),
  };
}
