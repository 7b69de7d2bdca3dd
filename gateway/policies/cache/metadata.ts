/** Whether a reply may be stored, and for how long it may be used: RFC 9111 and RFC 5861, and then some caution. */
import CachePolicy from "http-cache-semantics";
import { type HeaderList, headerPairs } from "../../core/headers.ts";
import { isSecretName } from "../../core/redact.ts";
import { directivesOf, fieldsOf, millisecondsOf } from "./directives.ts";
import { type Lookup, selectorOf } from "./lookup.ts";

export interface Metadata {
  readonly headers: HeaderList;
  readonly vary: readonly string[];
  readonly selector: string;
  /** When its age was 0, on the monotonic clock. */
  readonly generatedAt: number;
  readonly freshMs: number;
  /** Both count from the end of its freshness. */
  readonly whileRevalidateMs: number;
  readonly ifErrorMs: number;
}

/** Why a reply is not stored. `Cache-Status` gives it as its `detail`. */
export type UncacheableReason =
  | "status"
  | "no-store"
  | "private"
  | "sets-credentials"
  | "has-credentials"
  | "vary"
  | "stream"
  | "too-large"
  | "no-lifetime";

/** These describe one request, and would be wrong for the next. */
const PER_REQUEST =
  /^(age|retry-after|server-timing|trace(parent|state|response)|(x-)?rate-?limit.*|x-b3-.*|(.*-)?(request|correlation|trace)-?id)$/;
const STREAM = /^\s*(text\/event-stream|multipart\/x-mixed-replace|application\/grpc)/i;
const FORBIDS_STALE = ["no-cache", "must-revalidate", "proxy-revalidate"];
const STATES_FRESHNESS = ["max-age", "s-maxage", ...FORBIDS_STALE];

export function metadataOf(
  lookup: Lookup,
  status: number,
  received: HeaderList,
  time: { readonly now: number; readonly wall: number },
): Metadata | UncacheableReason {
  const { config } = lookup.scope;
  const fields = fieldsOf(received);
  const directives = new Map(directivesOf(fields));
  const vary = varyOf(fields);
  const forOneUser = lookup.personal && config.per_user;
  if (directives.has("no-store")) return "no-store";
  if (directives.delete("private") && !forOneUser) return "private";
  if ([...fields.keys()].some(setsCredentials)) return "sets-credentials";
  if (vary.includes("*")) return "vary";
  if (STREAM.test(fields.get("content-type") ?? "")) return "stream";
  if (Number(fields.get("content-length")) > config.max_body) return "too-large";

  const date = fields.get("date") ?? new Date(time.wall).toUTCString();
  const control = [...directives].map(([name, value]) => (value === "" ? name : `${name}=${value}`)).join();
  const policyFor = (authorization: string | undefined): CachePolicy =>
    new CachePolicy(
      { method: "GET", headers: { authorization } },
      { status, headers: { date, expires: fields.get("expires"), "cache-control": control } },
      { shared: true, cacheHeuristic: 0, immutableMinTimeToLive: 0 },
    );
  const policy = policyFor(undefined);
  if (status >= 500 || !policy.storable()) return "status";
  // What the RFC says of `Authorization` holds here for cookies and API keys too.
  if (lookup.personal && !forOneUser && !policyFor("given").storable()) return "has-credentials";

  const stated = fields.has("expires") || STATES_FRESHNESS.some((name) => directives.has(name));
  const freshMs = stated ? Math.max(0, policy.maxAge() * 1000) : config.ttl;
  const grace = (directive: string, configured: number): number => {
    if (FORBIDS_STALE.some((name) => directives.has(name))) return 0;
    // `s-maxage` implies `proxy-revalidate`, so only the upstream itself can allow more.
    return millisecondsOf(directives.get(directive)) ?? (directives.has("s-maxage") ? 0 : configured);
  };
  const whileRevalidateMs = grace("stale-while-revalidate", config.stale_while_revalidate);
  const ifErrorMs = grace("stale-if-error", config.stale_if_error);
  const revalidatable = fields.has("etag") || fields.has("last-modified");
  if (freshMs + whileRevalidateMs + ifErrorMs === 0 && !revalidatable) return "no-lifetime";

  const headers = [...headerPairs(received)].filter(([name]) => !PER_REQUEST.test(name.toLowerCase())).flat();
  if (!fields.has("date")) headers.push("date", date);
  const generatedAt = time.now - (millisecondsOf(fields.get("age")?.split(",")[0]) ?? 0);
  return {
    headers,
    vary,
    selector: selectorOf(lookup, vary),
    generatedAt,
    freshMs,
    whileRevalidateMs,
    ifErrorMs,
  };
}

/** `Set-Cookie`, or a token in a header: whatever the reply says of caching, that is for one client. */
function setsCredentials(name: string): boolean {
  return (
    isSecretName(name) && !/^access-control-|^(surrogate|cache)-key$|(page|continuation)-?token$/.test(name)
  );
}

function varyOf(fields: ReadonlyMap<string, string>): string[] {
  const names = new Set(
    fields
      .get("vary")
      ?.toLowerCase()
      .match(/[^\s,]+/g),
  );
  // A client that cannot unpack a body must not get it packed, even if the upstream forgot to say so.
  if (fields.has("content-encoding")) names.add("accept-encoding");
  return [...names].sort();
}
