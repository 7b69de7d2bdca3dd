/** Turns zod's issues into problems in plain words. */
import type { z } from "zod";
import { type KeyPath, MAX_PRINTED_PROBLEMS, type Problem } from "./problems.ts";
import { keysOf, type Shape, shapeAt } from "./shape.ts";
import { suggest } from "./suggest.ts";
import { isScalar, isSection, valueAt } from "./tree.ts";

type Issue = z.core.$ZodIssue;

const MAX_LISTED_KEYS = 20;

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
    shape?.kind === "choice" && isScalar(value) ? suggest(`${value}`, shape.words) : undefined;
  return [{ key, message: `expected ${expectation(shape)}, got ${describeValue(value)}`, suggestion }];
}

function unknownKey(section: KeyPath, name: string): Problem {
  const key = [...section, name];
  const known = keysOf(shapeAt(section));
  if (known.includes(name.split(":")[0] ?? "")) return { key, message: "needs a space after the colon" };
  const home = findHome(section, name);
  if (home !== undefined) return { key, message: `unknown key here; it belongs ${home}` };
  const suggestion = suggest(name, known);
  if (suggestion !== undefined) return { key, message: "unknown key", suggestion };
  const listed = known.length <= MAX_LISTED_KEYS ? `; the keys here are ${known.join(", ")}` : "";
  return { key, message: `unknown key${listed}` };
}

/** A correct key at the wrong indentation is as common as a misspelt one. */
function findHome(section: KeyPath, name: string): string | undefined {
  const known = keysOf(shapeAt(section));
  if (known.some((key) => key === `${name}s` || `${key}s` === name)) return undefined;
  const parent = section.slice(0, typeof section.at(-1) === "number" ? -2 : -1);
  if (section.length > 0 && keysOf(shapeAt(parent)).includes(name)) return "one level further out";
  const homes = known.filter((key) => keysOf(shapeAt([...section, key])).includes(name));
  return homes.length > 0 ? `under ${orList(homes.map((key) => `"${key}"`))}` : undefined;
}

/** `hots:` is one mistake, so it is not also reported as a missing `hosts`. */
function withoutEchoesOfTypos(problems: Problem[]): Problem[] {
  const typos = problems.filter(({ message }) => message === "unknown key").slice(0, MAX_PRINTED_PROBLEMS);
  const isEcho = ({ key, message }: Problem, { key: typoKey, suggestion = "" }: Problem): boolean => {
    const section = typoKey.slice(0, -1);
    if (message.startsWith("is missing")) return `${key}` === `${[...section, suggestion]}`;
    return message.startsWith("needs one of") && `${key}` === `${section}` && message.includes(suggestion);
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
