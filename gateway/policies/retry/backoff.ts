import type { RetryConfig } from "../../config/schema/retry.ts";
import type { Clock, Random } from "../../core/clock.ts";
import { getHeader, type HeaderList } from "../../core/headers.ts";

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

/** The first usable wait that one of `wait_headers` asks for; 0 if there is none. */
export function namedWaitMs(
  headers: HeaderList,
  { wait_headers = {}, max_retry_after }: RetryConfig,
  clock: Clock,
): number {
  for (const [name, format] of Object.entries(wait_headers)) {
    const value = getHeader(headers, name) ?? "";
    const ms = Number(value) * 1000 - (format === "unix_timestamp" ? clock.wall() : 0);
    if (/^\d+$/.test(value) && ms >= 0 && ms <= max_retry_after) return ms;
  }
  return 0;
}
