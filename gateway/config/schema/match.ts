import { z } from "zod";
import { isParameter, parameterNames } from "../../core/template.ts";
import { network } from "./addresses.ts";
import { headerName, headerValue, method, path, regex } from "./http.ts";
import { ENVOY_ONLY, flag, list, name, percent, scalar, shorthand, text } from "./values.ts";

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

const wholeNumber = scalar("a whole number", (digits) => {
  if (/^-?\d+$/.test(digits)) return Number(digits);
  throw new Error(`expected a whole number, got "${digits}"`);
});

function valueTest(value: z.ZodType<string, string | number | boolean>) {
  return z
    .strictObject({
      exact: value.optional().describe("The whole value."),
      prefix: value.optional().describe("How the value starts."),
      suffix: value.optional().describe("How the value ends."),
      contains: value.optional().describe("Text anywhere in the value."),
      regex: regex.optional().describe("An RE2 expression for the whole value."),
      present: flag.optional().describe("Whether it is there at all."),
      from: wholeNumber.optional().describe("A whole number, at least this."),
      below: wholeNumber.optional().describe("A whole number, less than this."),
      missing_as_empty: flag.optional().meta(ENVOY_ONLY).describe("Test an absent value as empty text."),
      ignore_case: flag.optional().describe("Compare without letter case."),
      invert: flag.optional().describe("Match a value that fails the test."),
    })
    .superRefine((test, context) => {
      const range = test.from === undefined ? "below" : "from";
      atMostOne("exact", "prefix", "suffix", "contains", "regex", "present", range)(test, context);
    });
}

export const headerTest = shorthand("exact", valueTest(headerValue));

const testedName = scalar("a header name", (word) => {
  if (/^:(method|path|scheme|authority)$/i.test(word) || headerName.safeParse(word).success)
    return word.toLowerCase();
  throw new Error(`"${word}" is not a valid header name`);
});

export const headerTests = z.record(testedName, list(headerTest));

const hostPattern = scalar("a host name", (pattern) => {
  if (/^(\*|\*?[\w.-]+|[\w.-]+\*|\[[\da-f:.]+\])(:\d+)?$/i.test(pattern)) return pattern.toLowerCase();
  const names = pattern.split(/[\s,]+/).map((each) => each.replace(/^https?:\/\/|\/$/g, ""));
  const right = names.length > 1 ? JSON.stringify(names).replaceAll(",", ", ") : names[0];
  const advice = right === pattern ? "" : `: write ${right}`;
  throw new Error(`expected a name such as api.example.com or *.example.com, got "${pattern}"${advice}`);
});

const authorityPattern = scalar("a host name", (pattern) => {
  if (/^(\*[^\s*]*|[^\s*]+\*?)$/.test(pattern)) return pattern.toLowerCase();
  throw new Error(`expected a name such as api.example.com:8080 or *.example.com, got "${pattern}"`);
});

const matchedPath = path.refine(
  (value) => !/[?#]/.test(value),
  'a path holds no "?" or "#"; match on "query"',
);

export const template = matchedPath.superRefine((value, context) => {
  const names = parameterNames(value);
  const repeated = names.find((each, at) => names.indexOf(each) !== at);
  if (repeated !== undefined) context.addIssue({ code: "custom", message: `{${repeated}} appears twice` });
  const odd = value.split("/").find((segment) => /[{}*]|^:/.test(segment) && !isParameter(segment));
  if (odd === undefined) return;
  const fix = /^:\w+$/.test(odd) ? `write {${odd.slice(1)}}` : 'for more than that, use "prefix" or "regex"';
  context.addIssue({
    code: "custom",
    message: `a parameter is one whole segment, as in /orders/{id}: ${fix}`,
  });
});

export const match = z
  .strictObject({
    listener: list(name, 1).optional().describe("Names of the listeners that this route serves."),
    host: list(hostPattern, 1)
      .optional()
      .describe("Host names; `*` may start or end one. Any port, unless one is given."),
    authority: list(authorityPattern, 1)
      .optional()
      .meta(ENVOY_ONLY)
      .describe("As `host`, but for all of `Host`: `a.com` does not match `a.com:8080`."),
    server_name: list(authorityPattern, 1)
      .optional()
      .describe("Names that a TLS client asked for; `*` may start one."),
    client: list(network, 1).optional().describe("Client addresses or CIDR ranges."),
    percent: percent.optional().describe("A random share of the requests that match otherwise."),
    prefix: matchedPath
      .optional()
      .describe("Whole leading segments: `/a` matches `/a` and `/a/b`, not `/ab`."),
    starts_with: matchedPath.optional().describe("Leading text: `/a` matches `/ab` too."),
    path: matchedPath.optional().describe("The exact path."),
    template: template
      .optional()
      .describe("The whole path, where `{name}` stands for one segment: `/orders/{id}`."),
    regex: regex.optional().describe("An RE2 expression for the whole path."),
    ignore_case: flag.optional().describe("Match the path without letter case."),
    method: list(method, 1).optional().describe("Any of these methods."),
    headers: headerTests
      .optional()
      .describe(
        "Tests that request headers must all pass; `:method`, `:path` and `:scheme` count as headers.",
      ),
    query: z
      .record(z.string(), list(shorthand("exact", valueTest(text))))
      .optional()
      .describe("Tests that query parameters must all pass."),
  })
  .superRefine(atMostOne("prefix", "starts_with", "path", "template", "regex"));

export type ValueTest = z.output<ReturnType<typeof valueTest>>;
export type MatchConfig = z.output<typeof match>;
