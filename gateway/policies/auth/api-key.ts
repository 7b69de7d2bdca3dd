import { hash, timingSafeEqual } from "node:crypto";
import type { ApiKeyConfig } from "../../config/schema/auth.ts";
import type { Cause } from "../../core/causes.ts";
import { failure } from "../../core/reply.ts";
import { findCredential, locationsOf, varyBy, withoutCredentials } from "./locations.ts";
import type { Authenticator, Refused } from "./verdict.ts";

/** Knows callers by their keys. A key goes no further than weir. */
export function apiKey(config: ApiKeyConfig): Authenticator {
  const { header, caller_header } = config;
  const locations = locationsOf(config);
  const replyHeaders = varyBy(locations);
  const ownerOf = keyring(config.keys);
  // A 401 must have a challenge (RFC 9110, section 15.5.2), although keys have no registered scheme.
  const challenge = header === "authorization" ? "Bearer" : `ApiKey header="${header}"`;
  const refuse = (cause: Cause, reason: string): Refused => ({
    refusal: failure(cause, ["www-authenticate", challenge]),
    reason,
  });

  return ({ request }) => {
    const found = findCredential(request, locations);
    if (found === "none") return refuse("auth_missing", "no key");
    if (found === "several") return refuse("auth_invalid", "more than one key");
    const owner = ownerOf(found.credential);
    if (owner === undefined) return refuse("auth_invalid", "unknown key");
    const bare = withoutCredentials(request, locations);
    return {
      principal: owner,
      identity: owner,
      request: bare,
      resource: bare.target,
      identityHeaders: caller_header ? [caller_header, Buffer.from(owner).toString("latin1")] : [],
      replyHeaders,
    };
  };
}

/** Digests have one length, and all are compared, so the time taken says nothing of any key. */
function keyring(keys: ApiKeyConfig["keys"]): (key: string) => string | undefined {
  const digestOf = (key: string): Buffer => hash("sha256", key, "buffer");
  const known = Object.entries(keys).flatMap(([owner, own]) =>
    own.map((key) => ({ owner, digest: digestOf(key) })),
  );
  return (key) => {
    const presented = digestOf(key);
    let found: string | undefined;
    for (const { owner, digest } of known) if (timingSafeEqual(digest, presented)) found = owner;
    return found;
  };
}
