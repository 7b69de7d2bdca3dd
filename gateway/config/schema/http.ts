/** Values that belong to HTTP: methods, statuses, headers, paths and patterns. */

import { z } from "zod";
import { compileRegex } from "../../core/regex.ts";
import { flag, integer, list, scalar, text } from "./values.ts";

const TOKEN = /^[!#$%&'*+.^_`|~0-9a-z-]+$/i;

export const method = scalar("a method", (word) => {
  if (TOKEN.test(word)) return word.toUpperCase();
  const several = word.split(/[\s,]+/).filter(Boolean);
  throw new Error(
    `"${word}" is not an HTTP method${several.length > 1 ? `: write [${several.join(", ")}]` : ""}`,
  );
});

export const status = integer(200, 599);

export const headerName = scalar("a header name", (word) => {
  if (TOKEN.test(word)) return word.toLowerCase();
  throw new Error(`"${word}" is not a valid header name`);
});

/** Held as its UTF-8 bytes, one per character, which is how Node holds headers on the wire. */
export const headerValue = text
  .refine(
    (value) => !/[^\t\x20-\x7e\x80-\uffff]/.test(value),
    "a header value cannot hold line breaks or control characters",
  )
  .transform((value) => Buffer.from(value).toString("latin1"));

const FRAMING = /^(connection|content-length|expect|keep-alive|transfer-encoding|upgrade)$/;
const editableName = headerName.refine((header) => !FRAMING.test(header), "weir manages this header itself");

export const headerMap = z.record(editableName, headerValue);

export const headerEdits = z.strictObject({
  remove: list(editableName).optional().describe("Headers to drop."),
  set: headerMap.optional().describe("Headers to write, replacing any of the same name."),
  add: z.record(editableName, list(headerValue)).optional().describe("Headers to append."),
  default: headerMap.optional().describe("Headers to write only when absent."),
  replace: headerMap.optional().describe("Headers to write only when present."),
  format: flag.optional().describe("Fill in Envoy's `%COMMAND%` operators in the values."),
});

function pathAdvice(value: string): string {
  const [, modifier, rest = ""] = /^(=|\^~|~\*?|(?=\^))\s*(.*)$/.exec(value) ?? [];
  if (modifier === "=") return `write path: ${rest}`;
  if (modifier === "^~") return `write starts_with: ${rest}`;
  if (modifier !== undefined) return 'an expression goes under "regex"';
  const url = value.includes("://") ? URL.parse(value) : null;
  return `write ${url?.pathname ?? `/${value.replace(/^\*$/, "")}`}`;
}

/** Percent-encodes what cannot appear in a request line, so `/café` means what a browser sends. */
export const path = scalar("a path", (value) => {
  if (!value.startsWith("/")) throw new Error(`a path starts with "/": ${pathAdvice(value)}`);
  return value.replace(/[^\x21-\x7e]+/g, encodeURIComponent);
});

export const regex = text.superRefine((pattern, context) => {
  try {
    compileRegex(pattern);
  } catch (error) {
    context.addIssue({ code: "custom", message: `not an RE2 expression: ${(error as Error).message}` });
  }
});

export type HeaderEdits = z.output<typeof headerEdits>;
