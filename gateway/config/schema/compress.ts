import { z } from "zod";
import { choice, list, scalar, size } from "./values.ts";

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
});

export type CompressConfig = z.output<typeof compress>;
export type Encoding = CompressConfig["encodings"][number];
