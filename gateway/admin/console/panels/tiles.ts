import { byId, h, render } from "../dom.ts";
import { count, duration, percent, plural } from "../format.ts";
import { hostsDrained, hostsOut, type Snapshot } from "../snapshot.ts";
import { alarmOf, sum, totalsOf } from "../totals.ts";
import type { Tone } from "../widgets.ts";

const SAVING_POLICIES = ["retry", "hedge_after", "fallback", "cache"];

function tile(title: string, value: string, note: string, tone: Tone = "plain"): HTMLElement {
  return h("div.tile", h("h2", title), h(`p.value.ink.${tone}`, value), h("p.dim", note));
}

export function showTiles(snapshot: Snapshot): void {
  const { seconds, latency, status, upstreams } = snapshot;
  const minute = totalsOf(seconds.slice(-60));
  const { requests, failed, saved, client_errors } = minute;
  const latest = seconds.slice(-5);
  const hosts = sum(upstreams, (upstream) => upstream.hosts.length);
  const out = hostsOut(snapshot);
  const drained = hostsDrained(snapshot);
  render(
    byId("tiles"),
    tile(
      "Traffic",
      `${count(totalsOf(latest).requests / Math.max(1, latest.length))}/s`,
      `${count(requests)} in the last minute`,
    ),
    tile(
      "Success",
      percent(requests - failed - client_errors, requests),
      `${count(failed)} failed, ${count(client_errors)} got a 4xx`,
      alarmOf(minute),
    ),
    (saved > 0 || status.policies.some((policy) => SAVING_POLICIES.includes(policy))) &&
      tile("Saved by weir", count(saved), "failures no client saw", saved > 0 ? "saved" : "plain"),
    tile("Median latency", duration(latency.p50_ms), `p99 ${duration(latency.p99_ms)}, without 4xx`),
    tile(
      "In flight",
      count(status.in_flight),
      plural(
        sum(status.listeners, ({ connections }) => connections),
        "client connection",
      ),
    ),
    upstreams.length > 0 &&
      tile(
        "Hosts in service",
        `${hosts - out - drained} of ${hosts}`,
        plural(upstreams.length, "upstream") + (drained > 0 ? `, ${drained} drained` : ""),
        out > 0 ? "warn" : "plain",
      ),
  );
}
