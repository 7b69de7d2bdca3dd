import type { RouteConfig } from "../config/schema/route.ts";

/** Marks a route that can turn a request away, so that a client has a reason to slip past it. */
export interface Guard {
  /** Headers that say whose request it is. Each must have one value. */
  readonly keyHeaders: readonly string[];
}

export function guardOf({ rate_limit, refuse, respond }: RouteConfig): Guard | undefined {
  const limits = rate_limit.filter(({ dry_run }) => !dry_run);
  if (limits.length === 0 && refuse === undefined && (respond?.status ?? 200) < 400) return undefined;
  return {
    keyHeaders: limits.flatMap(({ by }) => (by.startsWith("header:") ? by.slice("header:".length) : [])),
  };
}

export function guardsAlike(route: RouteConfig, other: RouteConfig): boolean {
  return route === other || guardOf(route)?.keyHeaders.join() === guardOf(other)?.keyHeaders.join();
}
