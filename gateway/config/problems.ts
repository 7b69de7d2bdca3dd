/** What is wrong with a config, where, and how that is printed. */

export type KeyPath = readonly (string | number)[];

export interface Position {
  line: number;
  column: number;
}

export interface Problem extends Partial<Position> {
  file?: string;
  key: KeyPath;
  message: string;
  /** The word that was probably meant. */
  suggestion?: string;
  /** Marks a warning that asks for no change: a field of a translated file that weir passes over or does its own way. */
  isNote?: boolean;
}

/** One mistake in an anchor can repeat in thousands of routes. */
export const MAX_PRINTED_PROBLEMS = 100;
const MAX_MESSAGE_LENGTH = 400;

export class ConfigError extends Error {
  override readonly name = "ConfigError";
  readonly problems: readonly Problem[];

  constructor(problems: readonly Problem[]) {
    super(formatProblems(problems, "error"));
    this.problems = problems;
  }
}

export function formatKey(key: KeyPath): string {
  return key
    .map((step, depth) => {
      if (typeof step === "number" || !/^[\w$-]+$/.test(step)) return `[${JSON.stringify(step)}]`;
      return depth === 0 ? step : `.${step}`;
    })
    .join("");
}

/** The compilers' form, `file:line:column: error: ...`, which editors and terminals turn into links. */
export function formatProblems(problems: readonly Problem[], severity: "error" | "warning"): string {
  // A note is all that tells of a field that is passed over, so none is left out.
  const printed = problems.filter(({ isNote }, index) => isNote || index < MAX_PRINTED_PROBLEMS);
  const lines = printed.map((problem) => {
    const { file, line, column, key, message, suggestion } = problem;
    const place = [file, line, column].filter((part) => part !== undefined).join(":");
    const text = message.length > MAX_MESSAGE_LENGTH ? `${message.slice(0, MAX_MESSAGE_LENGTH)}...` : message;
    const hint = suggestion === undefined ? "" : `; did you mean "${suggestion}"?`;
    return revealInvisible(
      [place, problem.isNote ? "note" : severity, formatKey(key), text + hint].filter(Boolean).join(": "),
    );
  });
  if (problems.length > lines.length) lines.push(`and ${problems.length - lines.length} more`);
  return lines.join("\n");
}

/** A pasted no-break or zero-width space would otherwise make a message look absurd. */
function revealInvisible(text: string): string {
  return text.replace(/[\p{Cc}\p{Cf}\u00a0]/gu, (character) => {
    return `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`;
  });
}

/** A mistake in an anchor is listed once, however often the anchor is used. */
export function inFileOrder(problems: readonly Problem[]): Problem[] {
  const distinct = new Map<string, Problem>();
  for (const problem of problems) {
    const identity = [problem.line, problem.column, problem.key.at(-1), problem.message].join();
    if (!distinct.has(identity)) distinct.set(identity, problem);
  }
  return [...distinct.values()].sort(
    (a, b) => (a.line ?? 0) - (b.line ?? 0) || (a.column ?? 0) - (b.column ?? 0),
  );
}
