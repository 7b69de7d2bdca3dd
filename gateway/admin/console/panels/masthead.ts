/** The gateway's state in a phrase, and banners for what must not be missed. */
import { formatSpan } from "../../words.ts";
import { byId, h, render } from "../dom.ts";
import { plural, timeOfDay } from "../format.ts";
import { hostsDrained, hostsOut, isDown, type Snapshot } from "../snapshot.ts";
import { describeAlarm, totalsOf } from "../totals.ts";
import { pill, type Tone, tokenForm } from "../widgets.ts";
import { toneOf } from "./findings.ts";

function verdictOf(snapshot: Snapshot): [Tone, string] {
  const down = snapshot.upstreams.filter(isDown);
  const out = hostsOut(snapshot);
  if (!snapshot.status.ready) return ["warn", "Not ready"];
  if (down.length > 1) return ["bad", `${down.length} upstreams have no host in service`];
  if (down[0]) return ["bad", `${down[0].name} has no host in service`];
  const { findings, seconds } = snapshot;
  const suspects = plural(findings.length, "suspect");
  // Requests that fail matter more than the hosts that were taken out for it.
  if (findings.some((finding) => toneOf(finding) === "bad" && finding.kind !== "host"))
    return ["bad", suspects];
  if (out > 0) return ["warn", `${plural(out, "host")} out`];
  const endpoints = snapshot.upstreams.flatMap(({ ejected_endpoints = [] }) => ejected_endpoints).length;
  if (endpoints > 0) return ["warn", `${plural(endpoints, "endpoint")} out`];
  const slow = snapshot.upstreams.flatMap(({ hosts }) => hosts).filter((host) => host.slow).length;
  if (slow > 0) return ["warn", `${plural(slow, "host")} slow`];
  if (findings[0]) return [toneOf(findings[0]), suspects];
  const drained = hostsDrained(snapshot);
  const calm = drained > 0 ? `${plural(drained, "host")} drained` : "All hosts in service";
  return describeAlarm(totalsOf(seconds.slice(-60))) ?? ["good", calm];
}

function announce(tone: Tone, text: string): void {
  render(byId("verdict"), pill(tone, text));
  document.title = tone === "good" ? "weir" : `${text} · weir`;
}

const lock = (): HTMLElement => h("div.banner.saved", { "data-key": "lock" }, tokenForm());

export function showMasthead(snapshot: Snapshot): void {
  const { listeners, version, time, started_at, last_reload, trusted } = snapshot.status;
  announce(...verdictOf(snapshot));
  const more = listeners.length > 1 ? ` and ${listeners.length - 1} more` : "";
  render(
    byId("facts"),
    [`${listeners[0]?.url ?? ""}${more}`, `up ${formatSpan(time - started_at)}`, `v${version}`].map((fact) =>
      h("span", fact),
    ),
  );
  render(
    byId("banners"),
    last_reload?.applied === false &&
      h(
        "div.banner.bad",
        { role: "alert", "data-key": "rejected" },
        h(
          "p",
          h("strong", `A new config was rejected at ${timeOfDay(last_reload.time)}. `),
          "The old one is still running.",
        ),
        last_reload.error && h("pre", last_reload.error),
      ),
    !trusted && lock(),
  );
}

export function showUnreachable(isLocked: boolean): void {
  announce(isLocked ? "plain" : "bad", isLocked ? "Locked" : "Not answering");
  const notice = h(
    "p",
    h("strong", "The gateway is not answering. "),
    "This page keeps trying; anything below is from before.",
  );
  render(
    byId("banners"),
    isLocked ? lock() : h("div.banner.bad", { role: "alert", "data-key": "absent" }, notice),
  );
}
