import { createRequire } from "node:module";
import { fileURLToPath } from "node:url";
import type { MiddlewareHandler } from "hono";
import { type Clock, type Timer, timeLimit } from "../../core/clock.ts";

/** Reloads take turns, so a module that never finishes loading would stop them all. */
const LOAD_TIMEOUT_MS = 10_000;

/** Node remembers a failed import by its URL, though what the module lacked may have been installed since. */
const failures = new Map<string, number>();
const { cache: commonJsCache } = createRequire(import.meta.url);

/** Runs the module at a pinned URL, unless it has run already. Throws words for the user. */
export async function loadModule(url: string, clock: Clock): Promise<MiddlewareHandler[]> {
  const path = fileURLToPath(url);
  let timer: Timer | undefined;
  const tooLong = new Promise<never>((_, reject) => {
    timer = timeLimit(clock, LOAD_TIMEOUT_MS, () => reject(new Error("it was still loading after 10s")));
  });
  let exported: unknown;
  try {
    // CommonJS is cached by path, whatever the URL says.
    delete commonJsCache[path];
    ({ default: exported } = await Promise.race([import(`${url}&try=${failures.get(url) ?? 0}`), tooLong]));
  } catch (error) {
    failures.set(url, (failures.get(url) ?? 0) + 1);
    throw new Error(`${path} did not load: ${String(error).split("\n")[0]}`);
  } finally {
    timer?.cancel();
  }
  const handlers = [exported].flat();
  if (handlers.every((handler) => typeof handler === "function")) return handlers as MiddlewareHandler[];
  throw new Error(`${path} must have Hono middleware, or a list of it, as its default export`);
}
