import { z } from "zod";
import { status } from "./http.ts";
import { choice, ENVOY_ONLY, flag, list, scalar, size } from "./values.ts";

const mediaType = scalar("a media type", (text) => {
  if (/^(\*|[\w.+-]+)\/(\*|(\*\+)?[\w.+-]+)$/.test(text)) return text.toLowerCase();
  throw new Error(`expected a media type such as text/html, text/* or */*+json, got "${text}"`);
});

const TEXT_LIKE = [
  "text/*",
  "*/*+json",
  "*/*+xml",
  "application/json",
  "application/x-ndjson",
  "application/javascript",
  "application/xml",
  "application/wasm",
];

export const compress = z.strictObject({
  encodings: list(choice(["br", "gzip"]), 1)
    .prefault(["br", "gzip"])
    .describe("What is offered. Of those that a client likes equally, the first is used."),
  types: list(mediaType, 1)
    .prefault(TEXT_LIKE)
    .describe("The media types to compress; `*` stands for any type or subtype."),
  min_size: size.prefault("1KiB").describe("A body that is known to be smaller is left alone."),
  preferred: choice(["br", "gzip"])
    .optional()
    .meta(ENVOY_ONLY)
    .describe("Under Envoy's rules, what wins a tie in place of the client's first."),
  skip_tagged: flag
    .optional()
    .meta(ENVOY_ONLY)
    .describe("Under Envoy's rules, leave a reply with an `ETag` alone."),
  skip_statuses: list(status)
    .optional()
    .meta(ENVOY_ONLY)
    .describe("Under Envoy's rules, statuses to leave alone."),
  hide_accept_encoding: flag
    .optional()
    .meta(ENVOY_ONLY)
    .describe("Under Envoy's rules, keep `Accept-Encoding` from the upstream."),
});

export type CompressConfig = z.output<typeof compress>;
export type Encoding = CompressConfig["encodings"][number];
