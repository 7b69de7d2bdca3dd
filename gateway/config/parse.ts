/** From a plain value to a `Config`. */
import { makeDraft } from "./draft.ts";
import { explainIssues } from "./explain.ts";
import { ConfigError, type Problem } from "./problems.ts";
import { checkReferences } from "./references.ts";
import { type Config, configSchema } from "./schema/index.ts";
import { keyAsWritten } from "./tree.ts";

/** Throws a `ConfigError` that holds every problem. */
export function parseConfig(input: unknown): Config {
  const { draft, problems } = makeDraft(input);
  const parsed = configSchema.safeParse(draft);
  const all: Problem[] = [
    ...problems,
    ...explainIssues(parsed.error?.issues ?? [], draft),
    ...checkReferences(draft),
  ];
  if (parsed.success && all.length === 0) return parsed.data;
  throw new ConfigError(all.map((problem) => ({ ...problem, key: keyAsWritten(input, problem.key) })));
}
