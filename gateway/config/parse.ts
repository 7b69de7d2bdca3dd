/** From a plain value to a `Config`. */
import { makeDraft } from "./draft.ts";
import { explainIssues } from "./explain.ts";
import { ConfigError, type Problem } from "./problems.ts";
import { checkReferences } from "./references.ts";
import { type Config, configSchema } from "./schema/index.ts";
import { keyAsWritten } from "./tree.ts";

/** Finds what the schema cannot, in a draft that may be invalid in any other way. */
export type ConfigCheck = (draft: unknown) => Problem[];

/** Throws a `ConfigError` that holds every problem. */
export function parseConfig(input: unknown, checks: readonly ConfigCheck[] = []): Config {
  const { draft, problems } = makeDraft(input);
  const parsed = configSchema.safeParse(draft);
  const all: Problem[] = [
    ...problems,
    ...explainIssues(parsed.error?.issues ?? [], draft),
    ...[checkReferences, ...checks].flatMap((check) => check(draft)),
  ];
  if (parsed.success && all.length === 0) return parsed.data;
  throw new ConfigError(all.map((problem) => ({ ...problem, key: keyAsWritten(input, problem.key) })));
}
