/** What a request asks of the cache. Requests share a reply only if their keys are equal. */
import { hash } from "node:crypto";
import type { CacheConfig } from "../../config/schema/cache.ts";
import { isSecretName } from "../../core/redact.ts";
import type { UpstreamCall } from "../../upstream/call.ts";
import { type Directives, directivesOf, fieldsOf } from "./directives.ts";

/** One route's part of the cache, under one config. */
export interface Scope {
  readonly id: number;
  /** The route's name, which a reload may change if it is made up. */
  route: string;
  readonly config: CacheConfig;
  /** Headers that the route writes itself, and which so say nothing of the client. */
  readonly fixed: ReadonlySet<string>;
}

/** Where a stored reply came from, as writes and purges name it. */
export interface Resource {
  readonly scope: Scope;
  /** Host and target, as the client gave them. */
  readonly url: string;
}

export interface Lookup extends Resource {
  readonly key: string;
  readonly fields: ReadonlyMap<string, string>;
  readonly directives: Directives;
  /** The request says who is asking. */
  readonly personal: boolean;
  readonly isHead: boolean;
  /** When it came, in milliseconds since 1970. */
  readonly time: number;
}

/** Servers build links and pick pages by these, and seldom name them in `Vary`. */
const ALWAYS_VARIES = new RegExp(
  [
    "^origin$",
    "^x-(forwarded|original)-(?!(forwarded-)?for$)",
    "(^|-)(host|host-override|proto|protocol|scheme|https|ssl|prefix|script-name|path|ur[il])$",
    "^(cf-visitor|x-nextjs-data|x-now-route-matches|x-(middleware|invoke)-.*)$",
    // CGI and its heirs read `_` as `-`, so such a name can pass for any other.
    "_",
  ].join("|"),
);
/** The parts of `Forwarded` (RFC 7239) that only give an address, as `X-Forwarded-For` does. */
const FORWARDED_ADDRESS = /(?<=^|[;,]) ?(for|by)=("[\w.:[\]-]*"|[\w.:[\]-]*)(?=[;,]|$)/gi;
/** What an authenticating proxy in front of weir tends to add. */
const NAMES_USER =
  /(^|[-_])((user|tenant|account|customer|consumer|org|organi[sz]ation)(name|id|info)?|uid|email|principal|identity|oidc|subject|roles?|groups|client[-_](id|cert|(s[-_])?dn))($|[-_])/;
const BROWSER_FIELD = /^(user-agent$|sec-)/;
/** These ask for something other than the whole current reply. */
const SPECIAL = [
  "range",
  "if-match",
  "if-unmodified-since",
  "x-http-method-override",
  "x-http-method",
  "x-method-override",
];

export function urlOf(authority: string, target: string): string {
  return authority.toLowerCase().replace(/:(80|443)?$/, "") + target;
}

/** Undefined for a request that the cache must stay out of. */
export function lookupOf({ exchange, request, upstream }: UpstreamCall, scope: Scope): Lookup | undefined {
  if (request.body !== undefined || request.upgrade !== undefined) return undefined;
  const fields = fieldsOf(request.headers);
  const directives = directivesOf(fields);
  if (directives.has("no-store") || SPECIAL.some((name) => fields.has(name))) return undefined;

  const context: string[] = [];
  const identity: string[] = [];
  for (const [name, value] of fields) {
    if (identifies(name) && !scope.fixed.has(name)) identity.push(`${name}:${value}`);
    else if (ALWAYS_VARIES.test(name) || scope.config.vary.includes(name)) context.push(`${name}:${value}`);
    else if (name === "forwarded" || name === "x-forwarded") {
      const rest = value.replace(FORWARDED_ADDRESS, "");
      if (/[^;,]/.test(rest)) context.push(`${name}:${rest}`);
    }
  }
  const personal = identity.length > 0;
  // A digest, so that credentials do not stay in memory for as long as their replies do.
  const who = personal ? hash("sha256", identity.sort().join("\n"), "base64") : "";
  const url = urlOf(exchange.authority, exchange.target);
  // No part can hold a line break, so no two requests can be made to spell the same key.
  const key = [scope.id, upstream.name, exchange.scheme, url, request.target, who, ...context.sort()].join(
    "\n",
  );
  return {
    scope,
    url,
    key,
    fields,
    directives,
    personal,
    isHead: request.method === "HEAD",
    time: exchange.time,
  };
}

function identifies(name: string): boolean {
  return isSecretName(name) || (NAMES_USER.test(name) && !BROWSER_FIELD.test(name));
}

/** The request's values of the headers that a reply varies by. */
export function selectorOf({ fields }: Lookup, vary: readonly string[]): string {
  return vary.length === 0 ? "" : JSON.stringify(vary.map((name) => fields.get(name)));
}
