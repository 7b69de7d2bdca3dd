import type { GatewayEvent } from "../../core/events.ts";
import { narrate, severityOf } from "../../telemetry/narrate.ts";
import { type AdminApp, adminApp } from "../app.ts";
import type { EventEntry, History } from "../history/history.ts";
import type { EventView } from "../views.ts";
import { countOf } from "./filter.ts";

const WITHHELD = "details need the admin token";

/** An error may quote the config, a stack or what an upstream said. A reload has the values that it changed. */
function openMessage(event: GatewayEvent): string {
  if (event.type === "config_reloaded")
    return narrate({ ...event, changes: event.changes.map(({ key }) => ({ key, routes: [] })) });
  return narrate("error" in event ? { ...event, error: WITHHELD } : event);
}

function eventView({ event, causes }: EventEntry, trusted: boolean): EventView {
  const severity = severityOf(event);
  if (trusted) {
    const request_ids = causes.length > 0 ? causes.map(({ id }) => id) : undefined;
    return { ...event, severity, message: narrate(event), request_ids };
  }
  const { type, time, seq, upstream, host }: Omit<EventView, "severity" | "message"> = event;
  const changes = event.type === "config_reloaded" ? event.changes.map(({ key }) => ({ key })) : undefined;
  return { type, time, seq, upstream, host, changes, severity, message: openMessage(event) };
}

export function eventsApi(history: History): AdminApp {
  return adminApp().get("/api/events", (c) => {
    const after = countOf(c, "after", 0);
    const fresh = history.events.newestFirst().filter(({ event }) => event.seq > after);
    return c.json({ events: fresh.map((entry) => eventView(entry, c.var.distrust === undefined)) });
  });
}
