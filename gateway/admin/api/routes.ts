/** The routes that `/api/status` lists. A console asks each second, and a config may have thousands. */
import type { RouteConfig } from "../../config/schema/route.ts";
import { type AdminContext, refuse } from "../app.ts";
import { RouteTally, type Tallies } from "../history/tallies.ts";
import type { RouteView, StatusView } from "../views.ts";
import { countOf } from "./filter.ts";

const POLICIES = new Set([
  "rate_limit",
  "cache",
  "mirror",
  "fallback",
  "retry",
  "hedge_after",
  "cors",
  "fault",
]);

function policiesOf(route: RouteConfig): string[] {
  return Object.entries(route).flatMap(([key, value]: [string, unknown]) =>
    POLICIES.has(key) && (Array.isArray(value) ? value.length > 0 : value) ? [key] : [],
  );
}

type Order = (a: RouteView, b: RouteView) => number;

const most =
  (of: (route: RouteView) => number): Order =>
  (a, b) =>
    of(b) - of(a);

/** By shares, so that a quiet route counts as a busy one. A 4xx weighs less than a failure, a hidden failure least. */
function troubleOf({ last_minute: tally, failed_in_a_row }: RouteView): number {
  if (tally.requests === 0) return Math.min(failed_in_a_row, 1);
  return (tally.failed + 0.5 * tally.client_errors + 0.2 * tally.saved) / tally.requests;
}

const ORDERS = {
  trouble: most(troubleOf),
  requests: most(({ last_minute }) => last_minute.requests),
  failed: most(({ last_minute }) => last_minute.failed),
  client_errors: most(({ last_minute }) => last_minute.client_errors),
  name: (a, b) => a.name.localeCompare(b.name),
  config: () => 0,
} satisfies Record<string, Order>;

function orderOf(name: string): Order {
  if (!Object.hasOwn(ORDERS, name)) refuse(400, `sort is one of ${Object.keys(ORDERS).join(", ")}`);
  return ORDERS[name as keyof typeof ORDERS];
}

type Outline = Pick<RouteView, "name" | "upstreams" | "policies">;

const IDLE = new RouteTally();
const outlines = new WeakMap<RouteConfig, Outline>();

function outlineOf(route: RouteConfig): Outline {
  const outline = outlines.get(route) ?? {
    name: route.name,
    upstreams: route.split?.map(({ upstream }) => upstream) ?? (route.upstream ? [route.upstream] : []),
    policies: policiesOf(route),
  };
  outlines.set(route, outline);
  return outline;
}

export function listRoutes(
  c: AdminContext,
  configured: readonly RouteConfig[],
  tallies: Tallies,
): Pick<StatusView, "policies" | "route_count" | "matching_routes" | "routes"> {
  const limit = countOf(c, "routes", Infinity);
  const text = c.req.query("text")?.trim().toLowerCase() ?? "";
  const all = configured.map(outlineOf);
  const counts = tallies.byRoute();
  const matching = all
    .filter(({ name, upstreams }) => !text || [name, ...upstreams].join("\n").toLowerCase().includes(text))
    .map(({ name, upstreams, policies }) => ({
      name,
      upstreams,
      policies,
      last_minute: counts.get(name) ?? IDLE,
      failed_in_a_row: tallies.failedInARow(name),
    }));
  const allFit = matching.length <= limit;
  const order = orderOf(c.req.query("sort") ?? (allFit ? "config" : "trouble"));
  // Ties keep the config's order, unless that would list an idle route and leave out a busy one.
  const tieBreak = allFit || order === ORDERS.config ? ORDERS.config : ORDERS.requests;
  return {
    policies: [...new Set(all.flatMap(({ policies }) => policies))],
    route_count: all.length,
    matching_routes: matching.length,
    routes: matching.sort((a, b) => order(a, b) || tieBreak(a, b)).slice(0, limit),
  };
}
