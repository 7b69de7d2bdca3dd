import type { EventView } from "../../views.ts";
import { byId, h, render } from "../dom.ts";
import { plural, timeOfDay } from "../format.ts";
import { hostLink } from "../location.ts";
import type { Snapshot } from "../snapshot.ts";
import type { Tone } from "../widgets.ts";

const TONES: Partial<Record<EventView["type"], Tone>> = {
  host_ejected: "bad",
  endpoint_ejected: "bad",
  endpoint_restored: "good",
  host_unhealthy: "bad",
  host_probing: "warn",
  host_restored: "good",
  host_healthy: "good",
  limit_store_up: "good",
  config_reloaded: "good",
};

export function eventItem(event: EventView, linksToHost = true): HTMLElement {
  const { seq, type, severity, time, message, upstream, host, request_ids } = event;
  const tone = TONES[type] ?? ({ info: "plain", warn: "warn", error: "bad" } as const)[severity];
  const link =
    upstream !== undefined &&
    host !== undefined &&
    (request_ids !== undefined || (linksToHost && tone === "bad"));
  return h(
    `li.${tone}`,
    { "data-key": `${seq} ${time}` },
    h("time", { title: new Date(time).toISOString() }, timeOfDay(time)),
    h(
      "p",
      message,
      link && [
        " ",
        h(
          "a",
          { href: `${hostLink(upstream, host)}&event=${seq}` },
          request_ids ? `See ${plural(request_ids.length, "request")}` : "See the host",
        ),
      ],
    ),
  );
}

export function showEvents({ events }: Snapshot): void {
  render(
    byId("events"),
    events.map((event) => eventItem(event)),
  );
}
