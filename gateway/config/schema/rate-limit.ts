import { z } from "zod";
import { headerName } from "./http.ts";
import { flag, integer, name, positiveDuration, scalar } from "./values.ts";

export type LimitKey = "route" | "ip" | `header:${string}`;

const key = scalar("route, ip or header:NAME", (word): LimitKey => {
  const lower = word.toLowerCase();
  if (lower === "route" || lower === "ip") return lower;
  const header = headerName.safeParse(/^header:(.*)$/.exec(lower)?.[1]);
  if (header.success) return `header:${header.data}`;
  throw new Error(`expected route, ip or header:NAME, got "${word}"`);
});

export const rateLimit = z.strictObject({
  name: name.optional().describe("Shown in metrics and `RateLimit` headers; made from `by` unless given."),
  requests: integer(1).describe("Tokens that return in each period."),
  per: positiveDuration.prefault("1s").describe("The period."),
  burst: integer(1).optional().describe("The bucket's size; `requests` unless given."),
  by: key.prefault("route").describe("One bucket for the `route`, per `ip`, or per `header:NAME` value."),
  max_keys: integer(1, 10_000_000)
    .prefault(100_000)
    .describe("Buckets kept; the least recently used goes first."),
  dry_run: flag.prefault(false).describe("Count what would be refused, and refuse nothing."),
});

export type RateLimitConfig = z.output<typeof rateLimit>;
