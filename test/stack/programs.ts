/** Real programs, ended with the test. */
import { type SpawnOptions, spawn } from "node:child_process";
import { once } from "node:events";
import { expect, onTestFinished } from "vitest";

export function start(program: string, words: string[], options: SpawnOptions = {}) {
  const child = spawn(program, words, options);
  const ended = once(child, "close").then(([status]) => ({ status, output: running.output }));
  const running = {
    child,
    ended,
    output: "",
    /** The first group of the pattern, once the program has printed it. */
    async printed(pattern: RegExp) {
      await expect.poll(() => running.output, { timeout: 60_000 }).toMatch(pattern);
      return pattern.exec(running.output)?.[1] ?? "";
    },
  };
  for (const stream of [child.stdout, child.stderr]) {
    stream?.setEncoding("utf8").on("data", (text) => {
      running.output += text;
    });
  }
  onTestFinished(async () => {
    child.kill("SIGKILL");
    await ended;
  });
  return running;
}

/** Fails with the program's output unless it exits with 0. */
export async function succeed(program: string, words: string[], options: SpawnOptions = {}) {
  const { status, output } = await start(program, words, options).ended;
  expect(status, output).toBe(0);
  return output;
}
