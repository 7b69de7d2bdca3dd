import { type AuthConfig, identityHeadersOf } from "../../config/schema/auth.ts";
import { type Call, chain, type Policy } from "../../core/call.ts";
import type { Limiter } from "./limiters.ts";
import { type RateLimitOptions, rateLimit } from "./rate-limit.ts";

/**
 * A route's limits on either side of its authentication. Those by address go first, and so count
 * refused attempts. The route's own bucket goes after, or strangers could empty it for everyone.
 */
export function limitsAround(
  authenticate: Policy,
  route: string,
  auth: AuthConfig,
  options: RateLimitOptions,
): Policy {
  const proven = ["route", "caller", ...identityHeadersOf(auth).map((name) => `header:${name}`)];
  const limits = (own: Limiter[]): Policy | false => own.length > 0 && rateLimit(route, options, own);
  const all = options.limiters.of(route);
  return chain<Call>(
    limits(all.filter(({ config }) => !proven.includes(config.by))),
    authenticate,
    limits(all.filter(({ config }) => proven.includes(config.by))),
  );
}
