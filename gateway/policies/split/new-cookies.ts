/** The cookies that `split_by` and `hash_by` give to a client that lacks them. */
import { randomBytes } from "node:crypto";
import type { CookieConfig, HashBy, KeySource } from "../../config/schema/hash-by.ts";
import type { Call } from "../../core/call.ts";
import { headerLines } from "../../core/headers.ts";
import type { Reply } from "../../core/reply.ts";
import { type KeyedCall, keyOf } from "../../upstream/balancing/hash-key.ts";
import { markPrivate } from "../private-reply.ts";

/** The call, with a new value for the cookie if `hashBy` sets one and the client has none. */
export function withNewCookie(hashBy: HashBy | undefined, call: KeyedCall): KeyedCall {
  if (!lacksCookie(hashBy, call) || call.newKeys?.has(hashBy.by)) return call;
  const newKeys = new Map(call.newKeys).set(hashBy.by, randomBytes(12).toString("base64url"));
  return { ...call, newKeys };
}

/** Call it further out than the cache, so that the cookie is neither stored nor given to others who waited. */
export function setNewCookies(
  reply: Reply,
  values: ReadonlyMap<KeySource, string>,
  askers: readonly (HashBy | undefined)[],
): Reply {
  const { headers } = reply;
  for (const asker of askers) {
    if (typeof asker !== "object" || !values.has(asker.by)) continue;
    const name = asker.by.slice("cookie:".length);
    // The upstream's own value, such as a session's, must not be overwritten.
    if (headerLines(headers, "set-cookie").some((line) => line.startsWith(`${name}=`))) continue;
    headers.push("set-cookie", cookieLine(`${name}=${values.get(asker.by)}`, asker.set_cookie));
    if (asker.set_cookie.private) markPrivate(headers);
  }
  return reply;
}

function lacksCookie(hashBy: HashBy | undefined, call: Call): hashBy is Exclude<HashBy, string> {
  return typeof hashBy === "object" && !keyOf(hashBy.by, call);
}

function cookieLine(pair: string, { lifetime, path, attributes }: CookieConfig): string {
  return [
    pair,
    lifetime > 0 && `Max-Age=${Math.ceil(lifetime / 1000)}`,
    path && `Path=${path}`,
    ...attributes,
  ]
    .filter(Boolean)
    .join("; ");
}
