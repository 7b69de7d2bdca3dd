/** Turns zod's issues into problems in plain words. */
import type { z } from "zod";
import { variableAdvice } from "./foreign-values.ts";
import { type KeyPath, MAX_PRINTED_PROBLEMS, type Problem } from "./problems.ts";
import { keysOf, type Shape, shapeAt } from "./shape.ts";
import { fold, suggest } from "./suggest.ts";
import { isScalar, isSection, valueAt } from "./tree.ts";
import { unknownKey } from "./unknown-key.ts";

type Issue = z.core.$ZodIssue;

/** Sections that people try as a lone value, which could mean several things. */
const LONG_FORMS: Readonly<Record<string, string>> = {
  match: "{ prefix: /api }",
  when: "{ prefix: /login }",
  rewrite: "{ prefix: /v2 }",
  cors: "{ origins: [https://shop.example.com] }",
  rate_limit: "100/s",
  upstreams: "{ app: { hosts: [127.0.0.1:3000] } }",
};
/** Other tools' words for the ways to balance. */
const SYNONYMS: Readonly<Record<string, string>> = {
  leastconn: "least_request",
  leastconnections: "least_request",
  iphash: "hash",
  consistenthashing: "hash",
};

export function explainIssues(issues: readonly Issue[], draft: unknown): Problem[] {
  const problems = issues.flatMap((issue) => explain(issue, issue.path as KeyPath, draft));
  return withoutEchoesOfTypos(problems);
}

function explain(issue: Issue, key: KeyPath, draft: unknown): Problem[] {
  const value = valueAt(draft, key);
  const shape = shapeAt(key);
  if (issue.code === "unrecognized_keys") return issue.keys.map((name) => unknownKey(key, name));
  if (issue.code === "invalid_key") {
    if (keysOf(shapeAt(key.slice(0, -1))).length > 0)
      return [unknownKey(key.slice(0, -1), String(key.at(-1)))];
    return issue.issues.map(({ message }) => ({ key, message }));
  }
  const variable = variableAdvice(value);
  if (variable !== undefined) return [{ key, message: variable }];
  if (issue.code === "custom") return [{ key, message: issue.message }];
  if (value === undefined) return [{ key, message: `is missing; expected ${expectation(shape)}` }];
  if (value === null) return [{ key, message: `has no value; expected ${expectation(shape)}` }];
  if (issue.code === "too_small" && Array.isArray(value)) {
    return [
      { key, message: `needs at least ${issue.minimum === 1 ? "one item" : `${issue.minimum} items`}` },
    ];
  }
  if (issue.code === "too_big" && Array.isArray(value)) {
    return [{ key, message: `holds at most ${issue.maximum} items` }];
  }
  if (issue.code === "invalid_union" && shape?.kind === "union") {
    const [nearest = []] = issue.errors.toSorted((a, b) => a.length - b.length);
    const inner = nearest.flatMap((each) => explain(each, [...key, ...(each.path as KeyPath)], draft));
    if (inner.length > 0) return inner;
  }
  const suggestion =
    shape?.kind === "choice" && isScalar(value) ? suggestWord(`${value}`, shape.words) : undefined;
  const example = issue.code === "invalid_type" ? longForm(key) : undefined;
  const advice = example === undefined ? "" : `; write it like this: ${example}`;
  return [
    { key, message: `expected ${expectation(shape)}, got ${describeValue(value)}${advice}`, suggestion },
  ];
}

function suggestWord(typed: string, words: readonly string[]): string | undefined {
  return words.find((word) => word === SYNONYMS[fold(typed)]) ?? suggest(typed, words);
}

function longForm(key: KeyPath): string | undefined {
  if (key.length === 2 && key[0] === "upstreams") return "{ hosts: [127.0.0.1:3000] }";
  const name = String(key.findLast((step) => typeof step === "string"));
  return Object.hasOwn(LONG_FORMS, name) ? LONG_FORMS[name] : undefined;
}

/** `hots:` is one mistake, so it is not also reported as a missing `hosts`. */
function withoutEchoesOfTypos(problems: Problem[]): Problem[] {
  const typos = problems
    .filter(({ message }) => message.startsWith("unknown key"))
    .slice(0, MAX_PRINTED_PROBLEMS);
  const isEcho = ({ key, message }: Problem, typo: Problem): boolean => {
    const section = typo.key.slice(0, -1);
    const meant = typo.suggestion ?? /like this: (\w+)/.exec(typo.message)?.[1];
    if (meant === undefined) return false;
    if (message.startsWith("is missing")) return `${key}` === `${[...section, meant]}`;
    return message.startsWith("needs one of") && `${key}` === `${section}` && message.includes(meant);
  };
  return problems.filter((problem) => !typos.some((typo) => isEcho(problem, typo)));
}

function expectation(shape: Shape | undefined): string {
  switch (shape?.kind) {
    case "scalar":
      return shape.label;
    case "choice":
      return orList(shape.words);
    case "list":
      return "a list";
    case "map":
      return '"name: value" pairs';
    case "section": {
      const examples = keysOf(shape).slice(0, 3).join(", ");
      return `${shape.takesTrue ? "true, false or " : ""}keys such as ${examples}`;
    }
    case "union":
      return orList(shape.options.map(expectation));
    default:
      return "a value";
  }
}

function describeValue(value: unknown): string {
  if (Array.isArray(value)) return "a list";
  if (isSection(value)) return "keys and values (if it is text, put it in quotes)";
  return isScalar(value) ? `"${value}"` : `a ${typeof value}`;
}

function orList(words: readonly string[]): string {
  return words.length < 2 ? words.join("") : `${words.slice(0, -1).join(", ")} or ${words.at(-1)}`;
}
