/** A file as a plain value. Nothing in this folder knows weir's keys, so any dialect can start here. */
import { formatKey, type Problem } from "../problems.ts";
import { decode } from "./decode.ts";
import { parseYaml } from "./document.ts";
import { concealProblem } from "./secrets.ts";
import { type PlainValue, toValue, type ValueOptions } from "./value.ts";

export interface Source extends PlainValue {
  /** Gives a problem its file, line and column, and removes from it what came from the environment. */
  place(problem: Problem): Problem;
}

/** Throws a `ConfigError` if the bytes are not one YAML or JSON document. */
export function parseSource(bytes: Uint8Array, file: string, options?: ValueOptions): Source {
  const { text, lossy } = decode(bytes, file);
  const document = parseYaml(text, file);
  const plain = toValue(document, lossy, options);
  const byKey = new Map(plain.substitutions.map((each) => [formatKey(each.key), each]));
  const byText = new Map(plain.substitutions.map((each) => [each.text.trim(), each]));
  return {
    ...plain,
    place: (problem) => ({
      ...concealProblem(problem, byKey.get(formatKey(problem.key)), byText),
      file,
      ...document.locate(problem.key),
    }),
  };
}
