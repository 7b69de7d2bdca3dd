import type { TrafficPoint } from "../../views.ts";
import { byId, h, render } from "../dom.ts";
import { count, duration, percent, plural } from "../format.ts";
import { hostsOut, type Snapshot } from "../snapshot.ts";
import type { Tone } from "../widgets.ts";

const totalOf = ({ served, saved, refused, failed }: TrafficPoint): number =>
  served + saved + refused + failed;

function sum<Item>(items: readonly Item[], pick: (item: Item) => number): number {
  return items.reduce((total, item) => total + pick(item), 0);
}

function tile(title: string, value: string, note: string, tone: Tone = "plain"): HTMLElement {
  return h("div.tile", h("h2", title), h(`p.value.ink.${tone}`, value), h("p.dim", note));
}

export function showTiles(snapshot: Snapshot): void {
  const { seconds, latency, status, upstreams } = snapshot;
  const minute = seconds.slice(-60);
  const latest = seconds.slice(-5);
  const [total, failed, saved] = [
    sum(minute, totalOf),
    sum(minute, (point) => point.failed),
    sum(minute, (point) => point.saved),
  ];

  const hosts = sum(upstreams, (upstream) => upstream.hosts.length);
  const out = hostsOut(snapshot);
  render(
    byId("tiles"),
    tile(
      "Traffic",
      `${count(sum(latest, totalOf) / Math.max(1, latest.length))}/s`,
      `${count(total)} in the last minute`,
    ),
    tile(
      "Success",
      percent(total - failed, total),
      `${count(failed)} failed in the last minute`,
      failed * 100 > total ? "bad" : "plain",
    ),
    tile("Saved by weir", count(saved), "failures no client saw", saved > 0 ? "saved" : "plain"),
    tile("Median latency", duration(latency.p50_ms), `p99 ${duration(latency.p99_ms)} in the last minute`),
    tile(
      "In flight",
      count(status.in_flight),
      plural(
        sum(status.listeners, ({ connections }) => connections),
        "client connection",
      ),
    ),
    tile(
      "Hosts in service",
      `${hosts - out} of ${hosts}`,
      plural(upstreams.length, "upstream"),
      out > 0 ? "warn" : "plain",
    ),
  );
}
