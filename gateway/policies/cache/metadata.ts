/** Whether a reply may be stored, and with what: RFC 9111, section 3, and then some caution. */
import { type HeaderList, headerPairs } from "../../core/headers.ts";
import { isSecretName } from "../../core/redact.ts";
import { directivesOf, fieldsOf, targetedDirectivesOf } from "./directives.ts";
import { type Lifetime, lifetimeOf, type Timing } from "./lifetime.ts";
import { type Lookup, selectorOf } from "./lookup.ts";

export interface Metadata extends Lifetime {
  readonly headers: HeaderList;
  readonly vary: readonly string[];
  readonly selector: string;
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
/** Named like secrets, but they describe the resource: tags for purging, storage keys, cursors, signatures. */
const NOT_CREDENTIALS =
  /^access-control-|^signature(-input)?$|(cache|surrogate|purge|object|partition|routing|shard|sort|public|idempotency)[-_]?key$|(page|next|continuation)[-_]?token$/;
/** RFC 9110, section 15.1, without 206 and 501. */
const CACHEABLE_STATUSES = [200, 203, 204, 300, 301, 308, 404, 405, 410, 414];
/** These are stored only if the reply asks for it. */
const TEMPORARY_REDIRECTS = [302, 303, 307];
const ASKS_FOR_STORAGE = ["public", "max-age", "s-maxage"];
/** RFC 9111, section 3.5. */
const SHARED_DESPITE_CREDENTIALS = ["public", "s-maxage", "must-revalidate"];

export function metadataOf(
  lookup: Lookup,
  status: number,
  received: HeaderList,
  timing: Timing,
): Metadata | UncacheableReason {
  const { config } = lookup.scope;
  const fields = fieldsOf(received);
  const directives = directivesOf(fields);
  const targeted = targetedDirectivesOf(fields);
  const says = (name: string): boolean => directives.has(name);
  const vary = varyOf(fields);
  const forOneUser = lookup.personal && config.per_user;
  if (says("no-store") || targeted.has("no-store")) return "no-store";
  if ((says("private") || targeted.has("private")) && !forOneUser) return "private";
  if ([...fields.keys()].some(setsCredentials)) return "sets-credentials";
  if (vary.includes("*")) return "vary";
  if (STREAM.test(fields.get("content-type") ?? "")) return "stream";
  if (Number(fields.get("content-length")) > config.max_body) return "too-large";
  const asked = fields.has("expires") || ASKS_FOR_STORAGE.some(says);
  if (!CACHEABLE_STATUSES.includes(status) && !(asked && TEMPORARY_REDIRECTS.includes(status)))
    return "status";
  // What the RFC says of `Authorization` holds here for cookies and API keys too.
  if (lookup.personal && !forOneUser && !SHARED_DESPITE_CREDENTIALS.some(says)) return "has-credentials";

  const lifetime = lifetimeOf(fields, directives, targeted, config, timing);
  const usableMs = lifetime.freshMs + Math.max(lifetime.whileRevalidateMs, lifetime.ifErrorMs);
  const revalidatable = fields.has("etag") || fields.has("last-modified");
  if (lifetime.generatedAt + usableMs <= timing.now && !revalidatable) return "no-lifetime";

  const headers = [...headerPairs(received)].filter(([name]) => !PER_REQUEST.test(name.toLowerCase())).flat();
  if (!fields.has("date")) headers.push("date", new Date(timing.wall).toUTCString());
  return { ...lifetime, headers, vary, selector: selectorOf(lookup, vary) };
}

/** `Set-Cookie`, or a token in a header: whatever the reply says of caching, that is for one client. */
function setsCredentials(name: string): boolean {
  return isSecretName(name) && !NOT_CREDENTIALS.test(name);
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
