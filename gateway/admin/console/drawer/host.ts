/** One host: its state, why, and the requests behind that. */
import type { RequestList } from "../../views.ts";
import { describeHost, STATE_WORDS } from "../../words.ts";
import { get } from "../client.ts";
import { type Child, h } from "../dom.ts";
import { count, duration, percent, plural, timeOfDay } from "../format.ts";
import { eventsOf } from "../outages.ts";
import { eventItem } from "../panels/events.ts";
import { STATE_TONES, strip } from "../panels/hosts.ts";
import { requestTable } from "../panels/request-rows.ts";
import type { Snapshot } from "../snapshot.ts";
import { empty, facts, pill, tokenForm } from "../widgets.ts";

async function requestsOf(snapshot: Snapshot, upstream: string, host: string): Promise<Child> {
  if (!snapshot.status.trusted) return tokenForm();
  const ejection = eventsOf(snapshot, upstream, host).find(({ request_ids }) => request_ids);
  const chosen = ejection?.request_ids?.map((id) => ["id", id]) ?? [
    ["outcome", "failed"],
    ["outcome", "saved"],
  ];
  const query = new URLSearchParams([["upstream", upstream], ["host", host], ["limit", "20"], ...chosen]);
  const { requests } = await get<RequestList>(`api/recent?${query}`);
  const verdict = ejection?.type === "host_ejected" ? "ejection" : "blocked ejection";
  return [
    h(
      "h4",
      ejection
        ? `The requests behind its ${verdict} at ${timeOfDay(ejection.time)}`
        : "Recent requests that met trouble",
    ),
    requests.length > 0 ? requestTable(requests) : empty("None is kept."),
  ];
}

export async function hostDetails(snapshot: Snapshot, upstream: string, label: string): Promise<Child> {
  const host = snapshot.upstreams
    .find(({ name }) => name === upstream)
    ?.hosts.find((view) => view.host === label);
  const events = eventsOf(snapshot, upstream, label);
  const past = [
    h("section", { "data-key": "requests" }, await requestsOf(snapshot, upstream, label)),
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
      h(
        "h3",
        h("span.mono", label),
        h("span.dim", `of ${upstream}`),
        pill(STATE_TONES[state], STATE_WORDS[state]),
      ),
      why && h(`p.banner.${STATE_TONES[state]}`, why),
      strip(snapshot, upstream, host),
      facts([
        ["Name", host.name],
        ["Detector", host.ejection && h("code", host.ejection.reason)],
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
    ),
    past,
  ];
}
