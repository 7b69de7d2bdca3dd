import type { JwtConfig } from "../../config/schema/auth.ts";
import { isScalar } from "../../config/tree.ts";
import type { Cause } from "../../core/causes.ts";
import type { Clock } from "../../core/clock.ts";
import type { HeaderList } from "../../core/headers.ts";
import { failure, retryAfter } from "../../core/reply.ts";
import { asHeaderValue, type Claims, claimOf, hasClaim, scopesOf } from "./claims.ts";
import type { KeySource } from "./key-set.ts";
import { findCredential, locationsOf, varyBy, withoutCredentials } from "./locations.ts";
import { COOLDOWN_MS } from "./remote-keys.ts";
import type { Authenticator, Refused } from "./verdict.ts";
import { type Flaw, verifier } from "./verifier.ts";

/** Knows callers by their bearer tokens, and refuses as RFC 6750, section 3, says. */
export function jwt(config: JwtConfig, keys: KeySource, clock: Clock): Authenticator {
  const { issuer, audience, algorithms, leeway } = config;
  const verify = verifier(
    { issuer, audience, algorithms, leewayMs: leeway, requiredClaims: ["exp"] },
    keys,
    clock,
  );
  const locations = locationsOf(config);
  const replyHeaders = varyBy(locations);

  return async ({ request, cancellation }) => {
    const found = findCredential(request, locations);
    if (found === "none") return refuse("auth_missing", "no token", "Bearer");
    if (found === "several") return refuse("auth_invalid", "more than one token");
    const claims = await verify(found.credential, cancellation);
    if (typeof claims === "string") return refusalFor(claims, config);

    const caller = claimOf(claims, config.caller_claim);
    const principal = isScalar(caller) ? String(caller) : undefined;
    const lack = lackOf(claims, config);
    if (lack !== undefined) return { ...lack, principal };

    const identityHeaders: HeaderList = [];
    for (const [header, name] of Object.entries(config.pass_claims)) {
      const claim = claimOf(claims, name);
      if (claim === undefined) continue;
      const value = asHeaderValue(claim);
      if (value === undefined) return refuse("auth_invalid", `the ${name} claim does not fit in a header`);
      identityHeaders.push(header, value);
    }
    // What is in the other locations has not been verified.
    const dropped = locations.filter((location) => location !== found.location || !config.pass_token);
    return {
      principal,
      // One subject's tokens may grant different rights.
      identity: found.credential,
      request: withoutCredentials(request, dropped),
      resource: withoutCredentials(request, locations).target,
      identityHeaders,
      replyHeaders,
    };
  };
}

function refuse(cause: Cause, reason: string, challenge = 'Bearer error="invalid_token"'): Refused {
  return { refusal: failure(cause, ["www-authenticate", challenge]), reason };
}

function refusalFor(flaw: Flaw, { jwks_url }: JwtConfig): Refused {
  // The token may well be good, and a 401 would make its client throw it away.
  if (flaw === "no keys from the issuer") {
    const refusal = failure("auth_unavailable", retryAfter(COOLDOWN_MS));
    return { refusal, reason: flaw, issuer: jwks_url && new URL(jwks_url).host };
  }
  return refuse(flaw === "expired" ? "auth_expired" : "auth_invalid", flaw);
}

function lackOf(claims: Claims, { scopes, claims: required }: JwtConfig): Refused | undefined {
  const challenge = 'Bearer error="insufficient_scope"';
  const scope = scopes.find((wanted) => !scopesOf(claims).includes(wanted));
  if (scope !== undefined)
    return refuse("auth_forbidden", `lacks the scope ${scope}`, `${challenge}, scope="${scopes.join(" ")}"`);
  const [name] = Object.entries(required).find(([each, accepted]) => !hasClaim(claims, each, accepted)) ?? [];
  return name === undefined ? undefined : refuse("auth_forbidden", `no accepted ${name} claim`, challenge);
}
