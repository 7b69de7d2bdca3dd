import { z } from "zod";
import { headerName, headerValue, method, path, regex } from "./http.ts";
import { flag, list, name, scalar, shorthand, text } from "./values.ts";

/** Fails a section that gives more than one of `keys`. */
export function atMostOne(...keys: string[]) {
  return (section: object, context: z.RefinementCtx): void => {
    const given = Object.entries(section).flatMap(([key, value]) =>
      keys.includes(key) && value !== undefined ? [key] : [],
    );
    if (given.length > 1) {
      context.addIssue({
        code: "custom",
        path: given.slice(1, 2),
        message: `give only one of ${given.join(" and ")}`,
      });
    }
  };
}

function valueTest(value: z.ZodType<string, string | number | boolean>) {
  return z
    .strictObject({
      exact: value.optional().describe("The whole value."),
      prefix: value.optional().describe("How the value starts."),
      suffix: value.optional().describe("How the value ends."),
      contains: value.optional().describe("Text anywhere in the value."),
      regex: regex.optional().describe("An RE2 expression for the whole value."),
      present: flag.optional().describe("Whether it is there at all."),
      ignore_case: flag.optional().describe("Compare without letter case."),
      invert: flag.optional().describe("Match a value that fails the test."),
    })
    .superRefine(atMostOne("exact", "prefix", "suffix", "contains", "regex", "present"));
}

const hostPattern = scalar("a host name", (pattern) => {
  if (/^(\*|\*?[\w.-]+|[\w.-]+\*|\[[\da-f:.]+\])(:\d+)?$/i.test(pattern)) return pattern.toLowerCase();
  throw new Error(`expected a name such as api.example.com or *.example.com, got "${pattern}"`);
});

const matchedPath = path.refine(
  (value) => !/[?#]/.test(value),
  'a path holds no "?" or "#"; match on "query"',
);

export const match = z
  .strictObject({
    listener: list(name, 1).optional().describe("Names of the listeners that this route serves."),
    host: list(hostPattern, 1)
      .optional()
      .describe("Host names; `*` may start or end one. Any port, unless one is given."),
    prefix: matchedPath
      .optional()
      .describe("Whole leading segments: `/a` matches `/a` and `/a/b`, not `/ab`."),
    starts_with: matchedPath.optional().describe("Leading text: `/a` matches `/ab` too."),
    path: matchedPath.optional().describe("The exact path."),
    regex: regex.optional().describe("An RE2 expression for the whole path."),
    ignore_case: flag.optional().describe("Match the path without letter case."),
    method: list(method, 1).optional().describe("Any of these methods."),
    headers: z
      .record(headerName, list(shorthand("exact", valueTest(headerValue))))
      .optional()
      .describe("Tests that request headers must all pass."),
    query: z
      .record(z.string(), list(shorthand("exact", valueTest(text))))
      .optional()
      .describe("Tests that query parameters must all pass."),
  })
  .superRefine(atMostOne("prefix", "starts_with", "path", "regex"));

export type ValueTest = z.output<ReturnType<typeof valueTest>>;
export type MatchConfig = z.output<typeof match>;
