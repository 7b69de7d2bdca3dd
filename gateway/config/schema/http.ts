/** Values that belong to HTTP: methods, statuses, headers, paths and patterns. */

import { z } from "zod";
import { compileRegex } from "../../regex.ts";
import { compileFormat } from "../../telemetry/envoy/format.ts";
import { flag, integer, list, scalar, text } from "./values.ts";

const TOKEN = /^[!#$%&'*+.^_`|~0-9a-z-]+$/i;

export const method = scalar("a method", (word) => {
  if (TOKEN.test(word)) return word.toUpperCase();
  throw new Error(`"${word}" is not an HTTP method`);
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

function checkFormat(template: string, context: z.RefinementCtx, path: string[] = []): void {
  try {
    compileFormat(template);
  } catch (error) {
    context.addIssue({ code: "custom", path, message: (error as Error).message });
  }
}

export const format = text.superRefine((template, context) => checkFormat(template, context));

/** Any data, in which each text is a format. */
export const formats = z.unknown().superRefine((data, context) => {
  const check = (value: unknown, path: string[]): void => {
    if (typeof value === "string") checkFormat(value, context, path);
    else if (typeof value === "object" && value !== null)
      for (const [key, inner] of Object.entries(value)) check(inner, [...path, key]);
  };
  check(data, []);
});

const FRAMING = /^(connection|content-length|expect|keep-alive|transfer-encoding|upgrade)$/;
const editableName = headerName.refine((header) => !FRAMING.test(header), "weir manages this header itself");

export const headerMap = z.record(editableName, headerValue);

export const headerEdits = z
  .strictObject({
    remove: list(editableName).optional().describe("Headers to drop."),
    set: headerMap.optional().describe("Headers to write, replacing any of the same name."),
    add: z.record(editableName, list(headerValue)).optional().describe("Headers to append."),
    default: headerMap.optional().describe("Headers to write only when absent."),
    replace: headerMap.optional().describe("Headers to write only when present."),
    format: flag.optional().describe("Fill in Envoy's `%COMMAND%` operators in the values."),
  })
  .superRefine((edits, context) => {
    if (!edits.format) return;
    for (const section of ["set", "add", "default", "replace"] as const) {
      for (const [header, values] of Object.entries(edits[section] ?? {})) {
        for (const value of [values].flat()) checkFormat(value, context, [section, header]);
      }
    }
  });

/** Percent-encodes what cannot appear in a request line, so `/café` means what a browser sends. */
export const path = scalar("a path", (value) => {
  if (!value.startsWith("/")) throw new Error(`a path starts with "/": write /${value}`);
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
