import { createRequire } from "node:module";
import type { RouteConfig } from "../../config/schema/route.ts";
import { type AdminApp, adminApp } from "../app.ts";
import type { Control } from "../control.ts";
import type { History } from "../history/history.ts";
import type { StatusView, TrafficView } from "../views.ts";
import { countOf } from "./filter.ts";

const { version } = createRequire(import.meta.url)("../../../package.json") as { version: string };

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

export function statusApi(gateway: Control, history: History): AdminApp {
  const { clock, records } = gateway.services;

  /** In the config's order if all fit. A console asks each second, and a config may have thousands. */
  function busiest(limit: number): RouteConfig[] {
    const { routes } = gateway.config;
    if (routes.length <= limit) return routes;
    const requests = history.tallies.requestsByRoute();
    const of = ({ name }: RouteConfig): number => requests.get(name) ?? 0;
    return routes.toSorted((a, b) => of(b) - of(a)).slice(0, limit);
  }

  return adminApp()
    .get("/api/traffic", (c) =>
      c.json({
        seconds: history.traffic.points(),
        last_minute: history.traffic.lastMinute(),
      } satisfies TrafficView),
    )
    .get("/api/status", (c) => {
      const trusted = c.var.distrust === undefined;
      const { lastReload: reload } = gateway;
      return c.json({
        version,
        time: clock.wall(),
        started_at: gateway.startedAt,
        ready: gateway.ready,
        trusted,
        in_flight: records.inFlight.size,
        listeners: gateway.listeners.map(({ name, url, connections }) => ({ name, url, connections })),
        last_reload: reload && {
          time: reload.time,
          applied: reload.error === undefined,
          error: trusted ? reload.error : undefined,
        },
        route_count: gateway.config.routes.length,
        routes: busiest(countOf(c, "routes", Infinity)).map((route) => ({
          name: route.name,
          upstreams: route.split?.map(({ upstream }) => upstream) ?? (route.upstream ? [route.upstream] : []),
          policies: policiesOf(route),
          last_minute: history.tallies.ofRoute(route.name),
        })),
      } satisfies StatusView);
    });
}
