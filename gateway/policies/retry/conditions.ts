import type { RetryCondition } from "../../config/schema/retry.ts";
import { CAUSES } from "../../proxy/causes.ts";
import type { Reply } from "../../proxy/reply.ts";

/** Whether a reply is of a kind that `conditions` names. A failed connect or a stale connection always is. */
export function callsForRetry({ status, cause }: Reply, conditions: readonly RetryCondition[]): boolean {
  if (cause === undefined) {
    return conditions.some(
      (condition) =>
        condition === status ||
        (condition === "5xx" && status >= 500) ||
        (condition === "gateway-error" && status >= 502 && status <= 504),
    );
  }
  const { repeat } = CAUSES[cause];
  if (repeat === "never") return false;
  if (repeat === "always" || cause === "stale_connection") return true;
  return conditions.some(
    (condition) => condition === "reset" || condition === "gateway-error" || condition === "5xx",
  );
}
