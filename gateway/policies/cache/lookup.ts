/** What a request asks of the cache. Requests share a reply only if their keys are equal. */
import { hash } from "node:crypto";
import type { CacheConfig } from "../../config/schema/cache.ts";
import type { Exchange } from "../../core/exchange.ts";
import type { HeaderList } from "../../core/headers.ts";
import { isSecretName } from "../../core/redact.ts";
import { foldHeaderName, headerReadings } from "../../routing/fields.ts";
import { canonicalTarget } from "../../routing/paths.ts";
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
  /** The host and target that the client gave, with the path in its canonical spelling. */
  readonly url: string;
}

export interface Lookup extends Resource {
  readonly key: string;
  readonly headers: HeaderList;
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
  return authority.toLowerCase().replace(/:(80|443)?$/, "") + canonicalTarget(target);
}

/** A key in the query would make each caller's copy another resource, which others' writes and purges miss. */
export function targetOf({ auth, target }: Exchange): string {
  return auth?.resource ?? target;
}

/** Undefined for a request that the cache must stay out of. */
export function lookupOf(
  { exchange, request, upstream, share }: UpstreamCall,
  scope: Scope,
): Lookup | undefined {
  if (request.body !== undefined || request.upgrade !== undefined) return undefined;
  const { auth } = exchange;
  // It was let in for reasons that weir cannot see, and that may not hold for the next request.
  if (auth !== undefined && auth.identity === undefined) return undefined;
  const fields = fieldsOf(request.headers);
  const directives = directivesOf(fields);
  if (directives.has("no-store")) return undefined;

  const { headers } = request;
  const context = scope.config.vary
    .filter((name) => !identifies(foldHeaderName(name)))
    .map((name) => `${name}:${readingsOf(headers, name)}`);
  const identity = auth === undefined ? [] : [`:${auth.identity}`];
  for (const [name, value] of fields) {
    const folded = foldHeaderName(name);
    if (SPECIAL.includes(folded)) return undefined;
    if (identifies(folded) && !scope.fixed.has(name)) identity.push(`${name}:${readingsOf(headers, name)}`);
    else if (ALWAYS_VARIES.test(folded)) context.push(`${name}:${readingsOf(headers, name)}`);
    else if (name === "forwarded" || name === "x-forwarded") {
      const rest = value.replace(FORWARDED_ADDRESS, "");
      if (/[^;,]/.test(rest)) context.push(`${name}:${rest}`);
    }
  }
  const personal = identity.length > 0;
  // A digest, so that credentials do not stay in memory for as long as their replies do.
  const who = personal ? hash("sha256", identity.sort().join("\n"), "base64") : "";
  const url = urlOf(exchange.authority, targetOf(exchange));
  // Hosts may tell spellings apart, so the key has both targets byte for byte.
  const where = [exchange.scheme, urlOf(exchange.authority, ""), targetOf(exchange), request.target];
  // No part can hold a line break, so no two requests can be made to spell the same key.
  const key = [scope.id, upstream.name, share, ...where, who, ...context.sort()].join("\n");
  return {
    scope,
    url,
    key,
    headers,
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

/** Equal for two requests only if every server would read the header alike in both. */
function readingsOf(headers: HeaderList, name: string): string {
  return JSON.stringify(headerReadings(headers, name));
}

/** The request's values of the headers that a reply varies by. */
export function selectorOf({ headers }: Lookup, vary: readonly string[]): string {
  return vary.map((name) => readingsOf(headers, name)).join();
}
