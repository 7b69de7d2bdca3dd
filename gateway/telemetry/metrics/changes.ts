/** When things last changed, for Grafana to mark on its graphs. Prometheus keeps the earlier times. */
import type { Events, KeyChange } from "../../core/events.ts";
import { firstFew } from "../../core/text.ts";
import type { Upstreams } from "../../upstream/upstreams.ts";
import type { Metrics } from "./registry.ts";

/** No series names a route or an upstream that is gone. */
function subjectOf({ key, before, after }: KeyChange): string {
  const isRemoved = before !== undefined && after === undefined;
  return isRemoved ? (key.split(".")[0] ?? key) : key;
}

export function observeChanges(metrics: Metrics, events: Events, all: Upstreams): void {
  const times = metrics.gauge(
    "change_timestamp_seconds",
    "The time of the latest start, reload, hosts_added and hosts_removed. The subject is the keys or the upstream.",
    ["kind", "subject"],
  );

  events.subscribe((event) => {
    const seconds = event.time / 1000;
    if (event.type === "listening") times.of("start", "weir").value = seconds;
    if (event.type === "config_reloaded") {
      const upstreams = new Set([...all].map(({ name }) => name));
      times.retain(
        ({ kind, subject = "" }) => kind === "start" || (kind !== "reload" && upstreams.has(subject)),
      );
      const keys = new Set(event.changes.map(subjectOf));
      times.of("reload", firstFew([...keys]) || "no key").value = seconds;
    }
    if (event.type !== "hosts_changed") return;
    if (event.added.length > 0) times.of("hosts_added", event.upstream).value = seconds;
    if (event.removed.length > 0) times.of("hosts_removed", event.upstream).value = seconds;
  });
}
