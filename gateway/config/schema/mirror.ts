import { z } from "zod";
import { parsePath } from "../../core/json-path.ts";
import { headerEdits, headerName, headerValue, method } from "./http.ts";
import { atMostOne } from "./match.ts";
import {
  ENVOY_ONLY,
  integer,
  list,
  name,
  percent,
  positiveDuration,
  scalar,
  size,
  switchable,
} from "./values.ts";

const fieldPath = scalar("a field's path", (path) => {
  parsePath(path);
  return path;
});

const tolerance = scalar("a number or a percentage", (text) => {
  const [, amount, sign] = /^((?:\d+\.?\d*|\.\d+)(?:e-?\d{1,2})?)\s*(%)?$/.exec(text) ?? [];
  if (amount === undefined) throw new Error(`expected a tolerance such as 0.01 or 1%, got "${text}"`);
  return { amount: Number(amount), relative: sign !== undefined };
});

const hostSuffix = scalar("part of a host name", (suffix) => {
  if (/^[\w.-]+$/.test(suffix)) return suffix;
  throw new Error(`expected letters, digits, dots and dashes, such as -shadow, got "${suffix}"`);
});

const compare = z.strictObject({
  headers: list(headerName).prefault(["content-type"]).describe("The reply headers to compare."),
  ignore: list(fieldPath)
    .prefault([])
    .describe("JSON fields to leave out, such as `meta.time`, `items[*].etag` or `**.id`."),
  unordered: list(fieldPath).prefault([]).describe("Arrays whose order does not matter."),
  tolerance: z
    .record(fieldPath, tolerance)
    .prefault({})
    .describe("How far the numbers at or under a path may differ: `0.01` or `1%`."),
  redact: list(fieldPath)
    .prefault([])
    .describe("Fields that are compared, but whose values stay out of the report."),
  baseline: name
    .optional()
    .describe(
      "An upstream with production's build. What also differs there is noise. Gets safe methods only.",
    ),
  max_body: size
    .refine((bytes) => bytes <= 16 * 2 ** 20, "must be at most 16MiB")
    .prefault("1MiB")
    .describe("The largest reply to compare, packed or unpacked; larger ones are skipped."),
});

export const mirror = z
  .strictObject({
    upstream: name.optional().describe("The upstream that gets the copies."),
    upstream_header: headerName
      .optional()
      .meta(ENVOY_ONLY)
      .describe("In place of `upstream`: a request header that names it. No such upstream, no copy."),
    percent: percent.prefault(100).describe("The share of requests to copy."),
    methods: list(method, 1).optional().describe("Copy only these methods. A copied write is a real write."),
    host: headerValue.optional().describe("The `Host` of copies."),
    host_suffix: hostSuffix
      .optional()
      .meta(ENVOY_ONLY)
      .describe("Added to the `Host` of copies, before the port."),
    headers: headerEdits.optional().describe("Edits to the headers of copies."),
    max_in_flight: integer(1).prefault(100).describe("Copies at once; more are dropped and counted."),
    timeout: positiveDuration.prefault("15s").describe("Time for a copy's whole reply."),
    compare: switchable(compare)
      .optional()
      .describe("Compare the mirror's replies with production's, and report what differs."),
  })
  .superRefine(atMostOne("upstream", "upstream_header"))
  .superRefine(atMostOne("host", "host_suffix"))
  .refine(
    (config) => config.upstream !== undefined || config.upstream_header !== undefined,
    'needs "upstream" or "upstream_header"',
  )
  .refine((config) => !config.compare || config.upstream_header === undefined, {
    path: ["compare"],
    error: 'a report is about one upstream: give "upstream" in place of "upstream_header"',
  });

export type MirrorConfig = z.output<typeof mirror>;
export type CompareConfig = z.output<typeof compare>;
export type Tolerance = z.output<typeof tolerance>;
