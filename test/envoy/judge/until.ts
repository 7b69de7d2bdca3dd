import { setTimeout as delay } from "node:timers/promises";

/** It only catches a hang. */
export const PATIENCE_MS = 20_000;

/** `expect.poll`, for code that runs outside a test. */
export async function until(what: string, holds: () => unknown) {
  const deadline = performance.now() + PATIENCE_MS;
  while (!(await holds())) {
    if (performance.now() > deadline) throw new Error(`gave up waiting for ${what}`);
    await delay(15);
  }
}
