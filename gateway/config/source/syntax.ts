/** YAML's syntax errors, reworded as the cause and its fix. */
import type { YAMLError } from "yaml";

export const TOO_DEEP = "this is nested too deeply";
export const STAR_NEEDS_QUOTES = 'text that starts with "*" needs quotes';

const BY_CODE: Partial<Record<YAMLError["code"], string>> = {
  TAB_AS_INDENT: "a tab is used to indent; YAML allows only spaces",
  BAD_ALIAS: STAR_NEEDS_QUOTES,
  BAD_DQ_ESCAPE: "a backslash in double quotes starts an escape; use single quotes",
  BLOCK_AS_IMPLICIT_KEY: 'check the indentation here and on the next line, and quote text that holds ": "',
  MULTILINE_IMPLICIT_KEY: 'expected "key: value", with a space after the colon',
  RESOURCE_EXHAUSTION: TOO_DEEP,
  TAG_RESOLVE_FAILED: 'tags are not supported; text that starts with "!" needs quotes',
};

const FENCE = "this line is Markdown; remove it, and the one that closes it";
const SLASHES = 'a comment starts with "#", not with "//"';

/** After one of these the parser has lost its place, and what it reports further down is an echo. */
export const DERAILING = new Set([BY_CODE.TAB_AS_INDENT, FENCE, SLASHES]);

export function explainSyntax({ code, message }: YAMLError, line: string): string {
  if (line.startsWith("```")) return FENCE;
  if (/^\s*\/\//.test(line)) return SLASHES;
  if (/^ *\t/.test(line) && code !== "BAD_DQ_ESCAPE" && !/^\s*["{}[\]]/.test(line))
    return `${BY_CODE.TAB_AS_INDENT}`;
  if (/^[\s-]*[\w"@.-]+:\u00a0/.test(line.slice(0, 1000)))
    return "the space after the colon is a no-break space; type a plain one";
  if (/[[{,]\s*[^"'[{,]*\$\{/.test(line.slice(0, 1000)) && code !== "BAD_DQ_ESCAPE") {
    return "inside [ ] or { }, a value with a variable needs quotes";
  }
  if (/\[[\da-f:]+\]:\d/i.test(line.slice(0, 1000)))
    return 'an IPv6 address needs quotes, as in "[::1]:8080"';
  if (/^Flow (sequence|map)/.test(message)) {
    return `a "${message.startsWith("Flow map") ? "{" : "["}" before this point is not closed`;
  }
  if (code === "BAD_INDENT") return "the indentation does not line up with the lines above";
  return BY_CODE[code] ?? `not valid YAML: ${message.charAt(0).toLowerCase()}${message.slice(1)}`;
}
