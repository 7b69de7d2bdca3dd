/** Keeps values from the environment out of what is printed, since any of them may be a secret. */
import type { Problem } from "../problems.ts";
import type { Substitution } from "./value.ts";

/** `own` is the substitution at the problem's key; `byText` holds them all, since a message may name another. */
export function concealProblem(
  problem: Problem,
  own: Substitution | undefined,
  byText: ReadonlyMap<string, Substitution>,
): Problem {
  const suggestion = own || byText.has(problem.suggestion ?? "") ? undefined : problem.suggestion;
  const message = (own ? concealOwnValue(problem.message, own) : problem.message).replace(
    /(?<= are |", )"([^"]*)"/g,
    (quoted, text: string) => (byText.has(text) ? `"${byText.get(text)?.template}"` : quoted),
  );
  return { ...problem, message, suggestion };
}

function concealOwnValue(message: string, { template, text }: Substitution): string {
  const mark = "\0";
  const value = text.trim();
  // What follows a colon is a fix or a detail, built from the value in ways that cannot be foreseen.
  const [statement = ""] = message.replaceAll(`"${text}"`, mark).replaceAll(`"${value}"`, mark).split(": ");
  // A very short value also occurs by chance, as "5" does in "such as 5s".
  if (value.length > 3 && statement.includes(value)) return `"${template}" is not valid here`;
  if (!statement.includes(mark)) return `${statement} (the value is "${template}")`;
  return statement.replaceAll(mark, () => `"${template}"`);
}

/** A `JSON.stringify` replacer that shows text from the environment as it is written in the file. */
export function concealingReplacer(
  substitutions: readonly Substitution[],
): (key: string, value: unknown) => unknown {
  const fold = (text: string): string => text.trim().toLowerCase();
  const templates = new Map<string, string>();
  for (const { template, text } of substitutions) {
    // The forms that the model holds text in: as it is, as a header's bytes, and as a path.
    const forms = [text, Buffer.from(text).toString("latin1"), text.replace(/[^!-~]+/g, encodeURIComponent)];
    for (const form of forms) templates.set(fold(form), template);
  }
  return (_, value) => (typeof value === "string" ? (templates.get(fold(value)) ?? value) : value);
}
