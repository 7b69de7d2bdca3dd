import type { EventView } from "../../views.ts";
import { byId, type Child, h, render } from "../dom.ts";
import { plural, timeOfDay } from "../format.ts";
import { hostLink } from "../location.ts";
import { withNames } from "../names.ts";
import type { Snapshot } from "../snapshot.ts";
import type { Tone } from "../widgets.ts";

const TONES: Partial<Record<EventView["type"], Tone>> = {
  host_ejected: "bad",
  endpoint_ejected: "bad",
  endpoint_restored: "good",
  upstream_withdrawn: "bad",
  upstream_restored: "good",
  host_unhealthy: "bad",
  host_probing: "warn",
  host_restored: "good",
  host_healthy: "good",
  limit_store_up: "good",
  finding_closed: "good",
};

const MAX_UNFOLDED = 5;

function change({ key, before, after }: NonNullable<EventView["changes"]>[number]): HTMLElement {
  const written = (value: unknown): Child =>
    value === undefined ? "not set" : h("code", typeof value === "string" ? value : JSON.stringify(value));
  // Both are missing for the untrusted, and alike when only a hidden value changed.
  const hasValues = JSON.stringify(before) !== JSON.stringify(after);
  return h(
    "div.change",
    h("code", key),
    hasValues && h("span.dim", ": ", written(before), " → ", written(after)),
  );
}

function changeList(changes: NonNullable<EventView["changes"]>): Child {
  const rest = changes.slice(MAX_UNFOLDED);
  return [
    changes.slice(0, MAX_UNFOLDED).map(change),
    rest.length > 0 && h("details", h("summary", `${rest.length} more`), rest.map(change)),
  ];
}

export function eventItem(event: EventView, linksToHost = true): HTMLElement {
  const { seq, type, severity, time, message, upstream, host, request_ids, changes } = event;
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
      "div.message",
      changes
        ? [`config reloaded, with ${plural(changes.length, "change")}`, changeList(changes)]
        : withNames(message),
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
