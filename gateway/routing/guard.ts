import type { RouteConfig } from "../config/schema/route.ts";

/** Marks a route that can turn a request away, so that a client has a reason to slip past it. */
export interface Guard {
  /** A request that may be this route's can be served by another, if it counts against these limits too. */
  readonly onlyLimits: boolean;
  /** Headers that say whose request it is. Each must have one value. */
  readonly keyHeaders: readonly string[];
}

export function guardOf({
  auth,
  jwt_authn,
  ext_authz,
  rbac,
  rate_limit,
  refuse,
  respond,
  max_request_body,
  middleware,
}: RouteConfig): Guard | undefined {
  const limits = rate_limit.filter(({ dry_run }) => !dry_run);
  const onlyLimits =
    (auth ?? jwt_authn ?? ext_authz ?? rbac) === undefined &&
    !max_request_body &&
    !middleware?.length &&
    refuse === undefined &&
    (respond?.status ?? 200) < 400;
  if (onlyLimits && limits.length === 0) return undefined;
  return {
    onlyLimits,
    keyHeaders: limits.flatMap(({ by }) => (by.startsWith("header:") ? by.slice("header:".length) : [])),
  };
}

export function guardsAlike(route: RouteConfig, other: RouteConfig): boolean {
  return route === other || JSON.stringify(guardOf(route)) === JSON.stringify(guardOf(other));
}
