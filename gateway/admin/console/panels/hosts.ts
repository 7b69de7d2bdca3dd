import type { EndpointView, HostState, HostView, UpstreamView } from "../../views.ts";
import { describeEjection, describeHost, STATE_WORDS } from "../../words.ts";
import { byId, type Child, h, render } from "../dom.ts";
import { count, duration, plural, timeOfDay, words } from "../format.ts";
import { hostLink } from "../location.ts";
import { outagesOf } from "../outages.ts";
import type { Snapshot } from "../snapshot.ts";
import { empty, figure, pill, type Tone, table, tag } from "../widgets.ts";

const MAX_UPSTREAMS = 50;
const MAX_HOSTS = 20;

const STATE_TONES: Readonly<Record<HostState, Tone>> = {
  healthy: "good",
  probing: "warn",
  unchecked: "warn",
  ejected: "bad",
  unhealthy: "bad",
};

export function toneOf({ state, slow }: HostView): Tone {
  return state === "healthy" && slow ? "warn" : STATE_TONES[state];
}

/** The charts' window, red wherever the host was out. */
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
  );
}

/** Where not all fit, those in trouble go first. */
function worst<Item>(items: Item[], limit: number, isWell: (item: Item) => boolean): Item[] {
  return items.length <= limit
    ? items
    : items.toSorted((a, b) => Number(isWell(a)) - Number(isWell(b))).slice(0, limit);
}

function hostRows(snapshot: Snapshot, upstream: string, host: HostView): Child {
  const { attempts, failures, mean_ms } = host.last_minute;
  const tone = toneOf(host);
  const why = describeHost(host);
  return [
    h(
      `tr.linked.${why ? `out.${tone}` : ""}`,
      { "data-key": host.host },
      h("td.clip", h("a.mono", { href: hostLink(upstream, host.host), title: host.name }, host.host)),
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

function upstreamRows(snapshot: Snapshot, upstream: UpstreamView): HTMLElement {
  const { name, hosts, available, balance, panicking, pending, ejected_endpoints = [] } = upstream;
  const shown = worst(hosts, MAX_HOSTS, (host) => toneOf(host) === "good");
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
  const shown = worst(
    upstreams,
    MAX_UPSTREAMS,
    ({ hosts, ejected_endpoints }) =>
      hosts.length > 0 && hosts.every((host) => toneOf(host) === "good") && !ejected_endpoints?.length,
  );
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
      ? empty("This config has no upstreams.")
      : table(
          "hosts",
          titles,
          shown.map((upstream) => upstreamRows(snapshot, upstream)),
        ),
    shown.length < upstreams.length &&
      empty(`${upstreams.length - shown.length} more upstreams; weir status lists them all.`),
  );
}
