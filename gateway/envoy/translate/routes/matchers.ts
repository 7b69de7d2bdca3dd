/** Tests of paths, headers and queries. */
import { unlessEmpty } from "../context.ts";
import type { Message, Part } from "../reader/message.ts";
import type { Runtime } from "../runtime.ts";

const TEXT_TESTS = ["exact", "prefix", "suffix", "contains"] as const;
const PATH_TESTS = ["prefix", "path", "path_separated_prefix", "safe_regex"];
const GRPC = { regex: "application/grpc(\\+.*)?" };

export type Tests = [name: string, test: Part][];

export function routeMatch(match: Message, runtime: Runtime): Part {
  match.named("RouteMatch").oneOf(...PATH_TESTS);
  match.forbid("weir does not tunnel CONNECT", "connect_matcher");
  match.forbid("weir cannot route by client certificate", "tls_context");
  if (![...PATH_TESTS, "connect_matcher", "path_match_policy"].some((field) => match.has(field))) {
    match.refuse(undefined, `needs one of ${PATH_TESTS.join(", ")}`);
  }
  const prefix = match.text("prefix");
  const regex = pattern(match.child("safe_regex"));
  const headers = headerTests(match.children("headers"));
  if (match.child("grpc")) headers.push(["content-type", GRPC]);
  return match.yields({
    starts_with: prefix === "/" ? undefined : prefix,
    prefix: match.literal("path_separated_prefix"),
    path: match.literal("path"),
    regex,
    // Envoy leaves the case of a regex to the regex.
    ignore_case: (match.flag("case_sensitive") === false && regex === undefined) || undefined,
    headers: byName(headers),
    query: byName(queryTests(match.children("query_parameters"))),
    percent: runtime.percent(match.child("runtime_fraction")),
  });
}

export function byName(tests: Tests): Part | undefined {
  const groups = new Map<string, Part[]>();
  for (const [name, test] of tests) groups.set(name, [...(groups.get(name) ?? []), test]);
  return unlessEmpty(Object.fromEntries(groups));
}

export function headerTests(matchers: Message[]): Tests {
  return matchers.map((matcher) => {
    const older = TEXT_TESTS.map((test) => `${test}_match`);
    matcher.named("HeaderMatcher").require("name");
    matcher.oneOf("string_match", "safe_regex_match", "range_match", "present_match", ...older);
    const text = matcher.child("string_match");
    const range = matcher.child("range_match");
    const test = {
      // An empty `exact_match` asks only that the header be there.
      ...Object.fromEntries(TEXT_TESTS.map((kind) => [kind, matcher.text(`${kind}_match`)])),
      regex: pattern(matcher.child("safe_regex_match")),
      present: matcher.flag("present_match"),
      ...(range && { from: range.number("start") ?? 0, below: range.number("end") ?? 0 }),
      ...(text && stringTest(text)),
    };
    return [
      matcher.text("name")?.toLowerCase() ?? "",
      matcher.yields({
        ...(unlessEmpty(test) ?? { present: true }),
        invert: matcher.flag("invert_match") || undefined,
        missing_as_empty: matcher.flag("treat_missing_header_as_empty") || undefined,
      }),
    ];
  });
}

export function queryTests(matchers: Message[]): Tests {
  return matchers.map((matcher) => {
    const text = matcher.require("name").oneOf("string_match", "present_match").child("string_match");
    return [
      matcher.text("name") ?? "",
      text ? stringTest(text) : { present: matcher.flag("present_match") ?? true },
    ];
  });
}

export function stringTest(matcher: Message): Part {
  matcher.named("StringMatcher").oneOf(...TEXT_TESTS, "safe_regex");
  const regex = pattern(matcher.child("safe_regex"));
  const test = { ...Object.fromEntries(TEXT_TESTS.map((kind) => [kind, matcher.literal(kind)])), regex };
  if (!unlessEmpty(test)) matcher.refuse(undefined, `needs one of ${TEXT_TESTS.join(", ")}, safe_regex`);
  return matcher.yields({
    ...test,
    ignore_case: (matcher.flag("ignore_case") && regex === undefined) || undefined,
  });
}

/** Envoy matches bytes, so a character beyond ASCII stands for those of its UTF-8. */
function pattern(matcher: Message | undefined): string | undefined {
  matcher?.section("google_re2").ignore("weir sets no limit on a pattern's size", "max_program_size");
  const asBytes = (text: string): string => Buffer.from(text).toString("hex").replace(/../g, "\\x$&");
  return matcher
    ?.require("regex")
    .text("regex")
    ?.replace(/\P{ASCII}+/gu, asBytes);
}

/** A `RegexMatchAndSubstitute`, with RE2's `\1` turned into `$1`. */
export function substitution(message: Message | undefined): { regex?: string; to?: string } {
  if (message === undefined) return {};
  const to = (message.literal("substitution") ?? "").replace(
    /\$|\\\\|\\(\d)(?=(\d?))/g,
    (whole, group, digit) => {
      if (group === undefined) return whole === "$" ? "$$" : "\\";
      return group === "0" ? "$&" : `$${digit ? "0" : ""}${group}`;
    },
  );
  return { regex: pattern(message.require("pattern").child("pattern")), to };
}
