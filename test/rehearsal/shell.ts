import { type ExecFileOptions, execFile } from "node:child_process";
import { setTimeout as delay } from "node:timers/promises";

/** Only catches a hang. */
const PATIENCE_MS = 300_000;

/** Gives what the program printed, and throws all of it unless it exits with 0. */
export function run([program, ...words]: string[], options: ExecFileOptions = {}) {
  return new Promise<string>((resolve, reject) =>
    execFile(program, words, { timeout: PATIENCE_MS, ...options }, (error, stdout) =>
      error ? reject(new Error(`${error.message}\n${stdout}`)) : resolve(String(stdout)),
    ),
  );
}

/** Tries until the attempt gives something, and does not throw. */
export async function until<T>(what: string, attempt: () => T | Promise<T>) {
  let cause: unknown;
  for (const start = Date.now(); Date.now() - start < PATIENCE_MS / 2; await delay(500)) {
    try {
      const result = await attempt();
      if (result) return result;
    } catch (error) {
      cause = error;
    }
  }
  throw new Error(`gave up waiting for ${what}`, { cause });
}
