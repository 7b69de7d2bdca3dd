/** Markdown on standard output, so that a run can be redirected into a page. */
import type { Result } from "./rounds.ts";
import { type Summary, summarise } from "./statistics.ts";

let broke = false;

export function anythingBroke(): boolean {
  return broke;
}

export function heading(level: number, text: string): void {
  note(`${"#".repeat(level)} ${text}`);
}

export function note(text: string): void {
  console.log(`${text}\n`);
}

export function figure(value: number): string {
  if (value === Number.POSITIVE_INFINITY) return "never";
  const size = Math.abs(value);
  return value.toLocaleString("en-US", { maximumFractionDigits: size >= 100 ? 0 : size >= 10 ? 1 : 2 });
}

function cell({ median, low, high }: Summary): string {
  if (Number.isNaN(median)) return "failed";
  return low === high ? figure(median) : `${figure(median)} (${figure(low)}–${figure(high)})`;
}

export function table<Key extends string>(
  results: readonly Result<Key>[],
  columns: Record<Key, string>,
): void {
  const keys = Object.keys(columns) as Key[];
  grid(
    Object.values(columns),
    results.map(({ name, samples }) => [
      name,
      ...keys.map((key) => cell(summarise(samples.map((sample) => sample[key])))),
    ]),
  );
  failures(results);
}

/** Each row starts with its name, which has no title. */
export function grid(titles: readonly string[], rows: readonly string[][]): void {
  const lines = [["", ...titles], ["---", ...titles.map(() => "---:")], ...rows];
  note(lines.map((line) => `| ${line.join(" | ")} |`).join("\n"));
}

export function failures(results: readonly Pick<Result<string>, "name" | "failure">[]): void {
  for (const { name, failure } of results) {
    if (failure === undefined) continue;
    broke = true;
    note(`**${name} failed:** ${failure.replace(/\s+/g, " ")}`);
  }
}

/** A value of NaN means that this run did not measure what the target needs. */
export function target(goal: string, value: number, unit: string, isMet: (value: number) => boolean): void {
  const verdict = Number.isNaN(value)
    ? "not measured"
    : `${figure(value)}${unit}, **${isMet(value) ? "met" : "missed"}**`;
  note(`Target: ${goal}. This run: ${verdict}.`);
}
