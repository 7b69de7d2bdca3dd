import type { EndpointView, HostState, HostView } from "../../views.ts";
import { describeEjection, describeHost, STATE_WORDS } from "../../words.ts";
import { byId, type Child, h, render } from "../dom.ts";
import { count, duration, plural, timeOfDay, words } from "../format.ts";
import { listingOf } from "../listing.ts";
import { hostLink } from "../location.ts";
import { nameOf } from "../names.ts";
import { drainsOf, outagesOf } from "../outages.ts";
import type { Snapshot } from "../snapshot.ts";
import { empty, figure, pill, type Tone, table, tag } from "../widgets.ts";
import { arrange, type Group } from "./host-order.ts";

const MAX_UPSTREAMS = 50;
const MAX_HOSTS = 20;

const STATE_TONES: Readonly<Record<HostState, Tone>> = {
  healthy: "good",
  probing: "warn",
  unchecked: "warn",
  ejected: "bad",
  unhealthy: "bad",
  drained: "plain",
};

export function toneOf({ state, slow }: HostView): Tone {
  return state === "healthy" && slow ? "warn" : STATE_TONES[state];
}

/** The charts' window, red wherever the host was out, and grey where it was drained. */
export function strip(snapshot: Snapshot, upstream: string, host: HostView): HTMLElement {
  const { since, status } = snapshot;
  const at = (time: number): number => Math.max(0, (100 * (time - since)) / (status.time - since));
  const span = (tone: Tone, from: number, to: number): HTMLElement =>
    h(`i.${tone}`, { style: `left: ${at(from)}%; width: ${at(to) - at(from)}%` });
  const outages = outagesOf(snapshot, upstream, host);
  const label = `${plural(outages.length, "outage")} since ${timeOfDay(since)}`;
  return h(
    "div.strip",
    { role: "img", "aria-label": label, title: label },
    span("good", status.started_at, status.time),
    outages.map(({ from, to }) => span("bad", from, to)),
    drainsOf(snapshot, upstream, host).map(({ from, to }) => span("plain", from, to)),
  );
}

function hostRows(snapshot: Snapshot, upstream: string, host: HostView): Child {
  const { attempts, failures, mean_ms } = host.last_minute;
  const tone = toneOf(host);
  const why = describeHost(host);
  const name = nameOf(host.host) !== host.host && host.name;
  return [
    h(
      `tr.linked.${why ? `out.${tone}` : ""}`,
      { "data-key": host.host },
      h(
        "td.clip",
        h(
          "a",
          { href: hostLink(upstream, host.host), title: host.name },
          name && `${name} `,
          h(`span.mono.${name ? "dim" : ""}`, host.host),
        ),
      ),
      h("td", pill(tone, STATE_WORDS[host.state])),
      h("td.optional", strip(snapshot, upstream, host)),
      figure(attempts, "plain", "optional"),
      figure(failures, "bad"),
      h("td.number.optional", duration(mean_ms)),
    ),
    why && h(`tr.why.out.${tone}`, { "data-key": `why ${host.host}` }, h("td", { colspan: 6 }, why)),
  ];
}

function endpointRows(view: EndpointView): Child {
  const name = `${view.method} ${view.endpoint}`;
  const key = `${view.route} ${name}`;
  const tone = STATE_TONES[view.state];
  return [
    h(
      `tr.out.${tone}`,
      { "data-key": key },
      h("td.clip", h("span.mono", { title: name }, name)),
      h("td", { colspan: 5 }, pill(tone, `endpoint ${STATE_WORDS[view.state]}`)),
    ),
    h(`tr.why.out.${tone}`, { "data-key": `why ${key}` }, h("td", { colspan: 6 }, describeEjection(view))),
  ];
}

function upstreamRows(snapshot: Snapshot, { upstream, hosts: chosen }: Group): HTMLElement {
  const { name, hosts, available, balance, panicking, pending, ejected_endpoints = [] } = upstream;
  const shown = chosen.slice(0, MAX_HOSTS);
  const notes = [
    hosts.length === 0 ? "its name has not resolved" : `${available} of ${hosts.length} in service`,
    hosts.length > 1 && words(balance),
    hosts.some((host) => host.health_check) && "health checks",
    pending > 0 && `${count(pending)} queued`,
    ejected_endpoints.length > 0 && `${plural(ejected_endpoints.length, "endpoint")} out`,
    shown.length < hosts.length && `${hosts.length - shown.length} not shown`,
  ];
  return h(
    "tbody",
    { "data-key": name },
    h(
      "tr.group",
      h(
        "th",
        { colspan: 6, scope: "rowgroup" },
        name,
        h("span.dim", notes.filter(Boolean).join(" · ")),
        panicking && tag("bad", "panic: hosts that are out get requests"),
      ),
    ),
    shown.map((host) => hostRows(snapshot, name, host)),
    ejected_endpoints.slice(0, MAX_HOSTS).map(endpointRows),
  );
}

export function showHosts(snapshot: Snapshot): void {
  const { upstreams } = snapshot;
  const groups = arrange(upstreams, listingOf(byId("hosts-listing")));
  const shown = groups.slice(0, MAX_UPSTREAMS);
  byId("hosts-card").hidden = upstreams.length === 0;
  const titles = [
    "Host",
    "State",
    "History.optional",
    "Attempts.number.optional",
    "Failed.number",
    "Mean.number.optional",
  ];
  render(
    byId("hosts"),
    shown.length === 0
      ? empty("No host matches.")
      : table(
          "hosts",
          titles,
          shown.map((group) => upstreamRows(snapshot, group)),
        ),
    shown.length < groups.length &&
      empty(`The first ${shown.length} of ${count(groups.length)} upstreams. The filter searches them all.`),
  );
}
