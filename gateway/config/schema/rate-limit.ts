import { z } from "zod";
import { headerEdits, headerName } from "./http.ts";
import { match } from "./match.ts";
import {
  choice,
  ENVOY_ONLY,
  flag,
  integer,
  name,
  percent,
  period,
  positiveDuration,
  scalar,
  shorthand,
  text,
} from "./values.ts";

export type LimitKey = "route" | "ip" | "connection" | "caller" | `header:${string}`;

const key = scalar("route, ip, connection, caller or header:NAME", (word): LimitKey => {
  const lower = word.toLowerCase();
  if (lower === "route" || lower === "ip" || lower === "connection" || lower === "caller") return lower;
  const header = headerName.safeParse(/^header:(.*)$/.exec(lower)?.[1]);
  if (header.success) return `header:${header.data}`;
  throw new Error(`expected route, ip, connection, caller or header:NAME, got "${word}"`);
});

export const rateLimit = z
  .strictObject({
    name: name.optional().describe("Shown in metrics and `RateLimit` headers; made from `by` unless given."),
    requests: integer(1, 2 ** 32).describe("Tokens that return in each period."),
    per: period.prefault("1s").describe("The period."),
    burst: integer(0, 2 ** 32)
      .optional()
      .describe("The bucket's size; `requests` unless given."),
    by: key
      .prefault("route")
      .describe(
        "One bucket for the `route`, or one per `ip`, `connection`, authenticated `caller` or `header:NAME` value.",
      ),
    max_keys: integer(1, 10_000_000)
      .prefault(100_000)
      .describe("Buckets kept; the least recently used goes first."),
    dry_run: flag.prefault(false).describe("Count what would be refused, and refuse nothing."),
    shared: flag.prefault(false).describe("Hold across replicas, through `limit_store`."),
    group: name
      .optional()
      .describe("Equal limits of one group draw from the same buckets, whatever their route."),
    when: match.optional().describe("Only requests that match this."),
    otherwise: flag
      .prefault(false)
      .meta(ENVOY_ONLY)
      .describe("Only requests that no earlier limit of the route applies to."),
    percent: percent
      .prefault(100)
      .meta(ENVOY_ONLY)
      .describe("The share of requests that the limit applies to."),
    enforced_percent: percent
      .prefault(100)
      .meta(ENVOY_ONLY)
      .describe("The share of requests over the limit that are refused."),
    status: integer(400, 599).prefault(429).describe("The status of a refusal."),
    advice: choice(["ratelimit", "x_ratelimit", "none"])
      .optional()
      .describe("The headers that tell clients their quota; `ratelimit`, or `none` under Envoy's rules."),
    refusal_headers: headerEdits.optional().meta(ENVOY_ONLY).describe("Edits to the headers of a refusal."),
    unenforced_headers: headerEdits
      .optional()
      .meta(ENVOY_ONLY)
      .describe("Edits to a request that is over the limit and passes anyway."),
  })
  .refine((limit) => !(limit.shared && limit.by === "connection"), {
    path: ["shared"],
    error: "a connection belongs to one replica, so its limit cannot be shared",
  });

const storeUrl = scalar("a URL", (url) => {
  if (/^(redis|valkey)s?:$/.test(URL.parse(url)?.protocol ?? "") && URL.parse(url)?.hostname) return url;
  throw new Error("expected a URL such as redis://127.0.0.1:6379, or rediss:// for TLS");
});

export const limitStore = shorthand(
  "url",
  z.strictObject({
    url: storeUrl.describe("A Valkey or Redis server: `redis://`, or `rediss://` for TLS."),
    timeout: positiveDuration
      .prefault("50ms")
      .describe("A slower answer makes limits count locally until the store is well again."),
    prefix: text.prefault("weir:").describe("Starts every key; replicas of one gateway share it."),
  }),
);

export type RateLimitConfig = z.output<typeof rateLimit>;
export type LimitStoreConfig = z.output<typeof limitStore>;
