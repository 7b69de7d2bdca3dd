/** Users' regular expressions. RE2 matches in linear time, so no pattern can stall the gateway. */
import { createRequire } from "node:module";
import type { RE2JS } from "re2js";

const require = createRequire(import.meta.url);

/** Throws if `pattern` is not RE2. */
export function compileRegex(pattern: string, ignoreCase = false): RE2JS {
  // Loaded on first use: it is a twentieth of the start-up time, and most configs have no pattern.
  const engine = (require("re2js") as { RE2JS: typeof RE2JS }).RE2JS;
  return engine.compile(pattern, ignoreCase ? engine.CASE_INSENSITIVE : 0);
}
