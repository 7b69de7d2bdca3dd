import type { Clock, Random } from "../../clock.ts";
import type { RetryConfig } from "../../config/schema/retry.ts";
import type { Cancellation } from "../../proxy/cancellation.ts";
import { getHeader, type HeaderList } from "../../proxy/headers.ts";

/** Anywhere in a window that doubles, so clients that failed together do not return together. */
export function backoffMs(
  retriesMade: number,
  { base, max = 10 * base }: RetryConfig["backoff"],
  random: Random,
): number {
  return random() * Math.min(base * 2 ** retriesMade, max);
}

/** The wait that a reply asks for, in seconds or as a date; 0 if it asks for none. */
export function retryAfterMs(headers: HeaderList, clock: Clock): number {
  const value = getHeader(headers, "retry-after")?.trim() ?? "";
  if (/^\d+(\.\d+)?$/.test(value)) return Number(value) * 1000;
  return value.endsWith("GMT") ? Math.max(0, Date.parse(value) - clock.wall()) || 0 : 0;
}

/** Ends early when the call is cancelled. */
export function wait(ms: number, clock: Clock, cancellation: Cancellation): Promise<void> {
  return new Promise((resolve) => {
    const timer = clock.after(ms, resolve);
    cancellation.onCancel(() => {
      timer.cancel();
      resolve();
    });
  });
}
