import { randomUUID } from "node:crypto";
import { createRequire } from "node:module";
import { type AdminApp, adminApp } from "../app.ts";
import type { Control } from "../control.ts";
import type { History } from "../history/history.ts";
import type { StatusView, TrafficView } from "../views.ts";
import { listRoutes } from "./routes.ts";
import { withdrawalView } from "./splits.ts";

const { version } = createRequire(import.meta.url)("../../../package.json") as { version: string };

export function statusApi(gateway: Control, history: History): AdminApp {
  const { clock, records } = gateway.services;
  const id = randomUUID();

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
        id,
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
        withdrawn: gateway.services.splitGuards.withdrawals.map(withdrawalView),
        ...listRoutes(c, gateway.config.routes, history.tallies),
      } satisfies StatusView);
    });
}
