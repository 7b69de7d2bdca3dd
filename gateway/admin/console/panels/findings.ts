/** What is wrong now, and the suspect: `weir why`, with links. */
import type { ExampleRequest } from "../../../core/finding.ts";
import type { FindingView, WithdrawalView } from "../../views.ts";
import { byId, type Child, h, render } from "../dom.ts";
import { hostLink, requestLink } from "../location.ts";
import { nameOf } from "../names.ts";
import { restoreButton } from "../restore.ts";
import type { Snapshot } from "../snapshot.ts";
import { describeAlarm, totalsOf } from "../totals.ts";
import { type Tone, tag } from "../widgets.ts";

const MAX_UNFOLDED = 3;
const MAX_EXAMPLES = 3;
const SHORT_ID = 8;

export function toneOf({ symptom }: FindingView): Tone {
  return symptom === "failed" || symptom === "dropped" ? "bad" : "warn";
}

function example({ request_id, trace_id }: ExampleRequest): HTMLElement {
  const link = (noun: string, id: string): HTMLElement =>
    h("a", { href: requestLink(id), title: id }, `${noun} `, h("span.mono", id.slice(0, SHORT_ID)));
  return h("span", link("request", request_id), trace_id && [" (", link("trace", trace_id), ")"]);
}

function item(finding: FindingView, withdrawn: readonly WithdrawalView[]): HTMLElement {
  const { kind, suspect, route, upstream, text, examples = [] } = finding;
  const tone = toneOf(finding);
  const links = [
    kind === "host" && upstream !== null && h("a", { href: hostLink(upstream, suspect) }, "See the host"),
    ...withdrawn
      .filter((it) => kind === "upstream" && it.upstream === suspect && it.route === route)
      .map(restoreButton),
    ...examples.slice(0, MAX_EXAMPLES).map(example),
  ].filter(Boolean);
  return h(
    `article.finding.banner.${tone}`,
    { "data-key": `${kind} ${suspect}` },
    h(
      "h3",
      tag(tone, kind),
      kind === "host" ? nameOf(suspect) : suspect,
      route !== null && h("small.dim", `on route ${route}`),
    ),
    h("p", text),
    // New examples come every few seconds, and a link that moves cannot be clicked.
    links.length > 0 && h("p.links", { "data-still": true }, links),
  );
}

/** A finding is a departure from the usual, so trouble that has always been there may give none. */
function calm({ seconds }: Snapshot): Child {
  const minute = totalsOf(seconds.slice(-60));
  const [tone, alarm] = describeAlarm(minute) ?? [minute.requests === 0 ? "plain" : "good"];
  const usual = minute.requests === 0 ? "No request has ended in the last minute." : "";
  return h(
    `p.banner.calm.${tone}`,
    h("strong", alarm ? "No suspect stands out." : "Nothing stands out."),
    " ",
    alarm ? `Yet of the last minute's requests, ${alarm}.` : usual,
  );
}

export function showFindings(snapshot: Snapshot): void {
  const { findings } = snapshot;
  const items = findings.map((finding) =>
    item(finding, snapshot.status.trusted ? snapshot.status.withdrawn : []),
  );
  const rest = items.slice(MAX_UNFOLDED);
  render(
    byId("findings"),
    findings.length === 0 && calm(snapshot),
    items.slice(0, MAX_UNFOLDED),
    rest.length > 0 && h("details", { "data-key": "rest" }, h("summary", `${rest.length} more`), rest),
  );
}
