/** What keeps a client on one host, or on one upstream of a split. */
import { z } from "zod";
import { headerName } from "./http.ts";
import { durationUpTo, flag, list, scalar, shorthand, switchable } from "./values.ts";

export type KeySource = "ip" | "path" | "none" | `${"header" | "cookie" | "query"}:${string}`;

const source = scalar("ip, path, header:NAME, cookie:NAME or query:NAME", (word): KeySource => {
  const lower = word.toLowerCase();
  if (lower === "ip" || lower === "path" || lower === "none") return lower;
  const [, source = "", name = ""] = /^(\w+):\s*([!-~]+)$/.exec(word) ?? [];
  const kind = source.toLowerCase();
  if (kind === "cookie" || kind === "query") return `${kind}:${name}`;
  if (kind === "header" && headerName.safeParse(name).success) return `header:${name.toLowerCase()}`;
  throw new Error(`expected ip, path, header:NAME, cookie:NAME, query:NAME or none, got "${word}"`);
});

/** RFC 6265, section 4.1.1: a name is a token, and an attribute is printable text without a semicolon. */
const SETTABLE = /^cookie:[\w!#$%&'*+.^`|~-]+$/;
const ATTRIBUTE = /^[\w-]+(=[ -:<-~]*)?$/;

const cookiePath = scalar("a path", (text) => {
  if (/^(\/[!-:<-~]*)?$/.test(text)) return text;
  throw new Error(`expected a path such as /shop, with no space or semicolon, got "${text}"`);
});

const attribute = scalar("an attribute", (text) => {
  if (/^(path|max-age)(=|$)/i.test(text)) throw new Error('write it as the key "path" or "lifetime"');
  if (ATTRIBUTE.test(text)) return text;
  throw new Error(`expected one attribute, such as Secure or SameSite=Lax, got "${text}"`);
});

/** Browsers cut a longer life down to this. */
export const MAX_COOKIE_DAYS = 400;

const setCookie = z.strictObject({
  lifetime: durationUpTo(MAX_COOKIE_DAYS)
    .prefault(0)
    .describe("How long the client keeps it; 0 is until the browser closes."),
  path: cookiePath.prefault("/").describe("The paths that it is sent to; empty leaves that to the client."),
  attributes: list(attribute)
    .prefault(["HttpOnly", "SameSite=Lax"])
    .describe("Its other attributes, such as `Secure` or `Domain=example.com`."),
  private: flag
    .prefault(true)
    .describe("Tell shared caches further out not to store the reply that sets it."),
});

const section = z
  .strictObject({
    by: source.describe("`ip`, `path`, `header:NAME`, `cookie:NAME`, `query:NAME` or `none`."),
    set_cookie: switchable(setCookie).optional().describe("Give the cookie to a client that lacks it."),
  })
  .refine(({ by, set_cookie }) => !set_cookie || SETTABLE.test(by), {
    path: ["set_cookie"],
    error: 'needs "by: cookie:NAME", with a name of letters, digits and marks such as - or _',
  });

export type CookieConfig = z.output<typeof setCookie>;
export type HashBy = KeySource | { readonly by: KeySource; readonly set_cookie: CookieConfig };

export const hashBy = shorthand("by", section).transform(
  ({ by, set_cookie }): HashBy => (set_cookie ? { by, set_cookie } : by),
);
