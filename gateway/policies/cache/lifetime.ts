/** How old a reply is, and for how long it may be used: RFC 9111, section 4.2, and RFC 5861. */
import type { CacheConfig } from "../../config/schema/cache.ts";
import { parseHttpDate } from "../../core/http-date.ts";
import { type Directives, millisecondsOf } from "./directives.ts";

export interface Lifetime {
  /** When its age was 0, on the monotonic clock. */
  readonly generatedAt: number;
  readonly freshMs: number;
  /** Both count from the end of its freshness. */
  readonly whileRevalidateMs: number;
  readonly ifErrorMs: number;
}

/** When a reply was asked for and when it came. `wall` is `now` in milliseconds since 1970. */
export interface Timing {
  readonly requestedAt: number;
  readonly now: number;
  readonly wall: number;
}

const FORBIDS_STALE = ["no-cache", "must-revalidate", "proxy-revalidate"];
/** `Date` is rounded down to a second, which must not pass for age. */
const DATE_PRECISION_MS = 1000;

/** `targeted` can shorten each span, and lengthen none. */
export function lifetimeOf(
  fields: ReadonlyMap<string, string>,
  directives: Directives,
  targeted: Directives,
  config: CacheConfig,
  { requestedAt, now, wall }: Timing,
): Lifetime {
  const date = parseHttpDate(fields.get("date"), wall) ?? wall;
  // An invalid date is in the past (section 5.3).
  const expiresInMs = fields.has("expires")
    ? Math.max(0, (parseHttpDate(fields.get("expires"), wall) ?? date) - date)
    : undefined;
  const statedMs = maxAgeOf(directives) ?? expiresInMs ?? (forbidsStale(directives) ? 0 : undefined);
  const ageMs = millisecondsOf(fields.get("age")?.split(",")[0]?.trim()) ?? 0;
  // Section 4.2.3. The route's `ttl` counts from arrival, so it holds for a slow host or a wrong clock too.
  const initialAgeMs =
    statedMs === undefined ? ageMs : Math.max(ageMs + now - requestedAt, wall - date - DATE_PRECISION_MS);

  function staleMs(directive: string, configured: number): number {
    if (forbidsStale(directives) || forbidsStale(targeted)) return 0;
    // `s-maxage` implies `proxy-revalidate`, so only the upstream itself can allow more.
    const ms = millisecondsOf(directives.get(directive)) ?? (directives.has("s-maxage") ? 0 : configured);
    return Math.min(ms, millisecondsOf(targeted.get(directive)) ?? ms);
  }

  return {
    generatedAt: now - initialAgeMs,
    freshMs: Math.min(statedMs ?? config.ttl, maxAgeOf(targeted) ?? Infinity),
    whileRevalidateMs: staleMs("stale-while-revalidate", config.stale_while_revalidate),
    ifErrorMs: staleMs("stale-if-error", config.stale_if_error),
  };
}

function maxAgeOf(directives: Directives): number | undefined {
  if (directives.has("no-cache")) return 0;
  return millisecondsOf(directives.get("s-maxage") ?? directives.get("max-age"));
}

function forbidsStale(directives: Directives): boolean {
  return FORBIDS_STALE.some((name) => directives.has(name));
}
