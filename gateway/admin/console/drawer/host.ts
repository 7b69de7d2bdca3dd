/** One host: its state, why, and the requests behind that. */

import type { EventView, RequestList } from "../../views.ts";
import { describeHost, STATE_WORDS } from "../../words.ts";
import { get } from "../client.ts";
import { type Child, h } from "../dom.ts";
import { count, duration, percent, plural, timeOfDay } from "../format.ts";
import type { HostPlace } from "../location.ts";
import { eventsOf } from "../outages.ts";
import { eventItem } from "../panels/events.ts";
import { strip, toneOf } from "../panels/hosts.ts";
import { requestTable } from "../panels/request-rows.ts";
import type { Snapshot } from "../snapshot.ts";
import { empty, facts, pill, tokenForm } from "../widgets.ts";
import { drainButton } from "./drain.ts";

/** The one asked for; or the latest and, if that was a failed probe, the one that began the outage. */
function ejectionsToExplain(events: EventView[], asked: number): EventView[] {
  const ejections = events.filter(({ request_ids }) => request_ids);
  const chosen = ejections.filter(({ seq }) => seq === asked);
  if (chosen.length > 0) return chosen;
  const first = ejections.find(({ reason }) => reason !== "probe_failed");
  return ejections.filter((event, index) => index === 0 || event === first);
}

async function listing(title: string, filters: string[][]): Promise<Child> {
  const { requests } = await get<RequestList>(`api/recent?limit=10&${new URLSearchParams(filters)}`);
  return [h("h4", title), requests.length > 0 ? requestTable(requests) : empty("None is kept.")];
}

async function requestsOf(snapshot: Snapshot, { upstream, host, event }: HostPlace): Promise<Child> {
  if (!snapshot.status.trusted) return tokenForm();
  const here = Object.entries({ upstream, host });
  const ejections = ejectionsToExplain(eventsOf(snapshot, upstream, host), event);
  if (ejections.length === 0) {
    return listing("Recent requests that met trouble", [
      ...here,
      ["outcome", "failed"],
      ["outcome", "saved"],
    ]);
  }
  return Promise.all(
    ejections.map(({ type, time, request_ids = [] }) =>
      listing(
        `Requests behind the ${type === "host_ejected" ? "" : "blocked "}ejection at ${timeOfDay(time)}`,
        [...here, ...request_ids.map((id) => ["id", id])],
      ),
    ),
  );
}

export async function hostDetails(snapshot: Snapshot, place: HostPlace): Promise<Child> {
  const { upstream, host: label } = place;
  const host = snapshot.upstreams
    .find(({ name }) => name === upstream)
    ?.hosts.find((view) => view.host === label);
  const events = eventsOf(snapshot, upstream, label);
  const past = [
    h("section", { "data-key": "requests" }, await requestsOf(snapshot, place)),
    events.length > 0 &&
      h(
        "section",
        { "data-key": "events" },
        h("h4", "Events"),
        h(
          "ol.timeline",
          events.map((event) => eventItem(event, false)),
        ),
      ),
  ];
  if (host === undefined) return [empty(`This gateway has no host ${label} in ${upstream} now.`), past];

  const {
    state,
    last_minute: { attempts, failures, mean_ms },
    health_check: check,
  } = host;
  const why = describeHost(host);
  return [
    h(
      "section",
      h("h3", h("span.mono", label), h("span.dim", `of ${upstream}`), pill(toneOf(host), STATE_WORDS[state])),
      why && h(`p.banner.${toneOf(host)}`, why),
      strip(snapshot, upstream, host),
      facts([
        ["Name", host.name],
        ["Cause", host.ejection && h("code", host.ejection.evidence.cause ?? host.ejection.reason)],
        [
          "Last minute",
          attempts === 0
            ? "no attempts"
            : `${plural(attempts, "attempt")}, ${percent(failures, attempts)} failed, ${duration(mean_ms)} on average`,
        ],
        ["Now", `${count(host.in_flight)} in flight, ${plural(host.connections, "connection")}`],
        ["Health checks", check && `${count(check.passed)} passed, ${count(check.failed)} failed`],
        ["Balancing", `weight ${host.weight}, priority ${host.priority}`],
      ]),
      snapshot.status.trusted && drainButton(host),
    ),
    past,
  ];
}
