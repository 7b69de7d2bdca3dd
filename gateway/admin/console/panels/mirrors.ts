/** How staging's replies differ from production's. */
import {
  type DifferenceKind,
  type Example,
  type FieldReport,
  type MirrorReport,
  type SideReport,
  SKIP_REASONS,
  type SkipReason,
} from "../../../policies/mirror/report/types.ts";
import { send } from "../client.ts";
import { byId, type Child, h, render } from "../dom.ts";
import { count, duration, percent, plural, timeOfDay } from "../format.ts";
import { requestLink } from "../location.ts";
import type { Snapshot } from "../snapshot.ts";
import { act, copyable, empty, facts, pill, table, tag } from "../widgets.ts";

const MAX_FIELDS = 25;
const KINDS: Readonly<Record<DifferenceKind, string>> = {
  missing: "missing in staging",
  added: "new in staging",
  type: "type changed",
  value: "value changed",
};

function example({
  time,
  request_id,
  trace_id,
  method,
  target,
  curl,
  path,
  production,
  staging,
}: Example): HTMLElement {
  const side = (value: string | null): Child => (value === null ? h("span.dim", "absent") : h("code", value));
  return h(
    "div.example",
    facts([
      [
        "Request",
        [
          h("a.mono", { href: requestLink(request_id) }, `${method} ${target}`),
          h("span.dim", ` at ${timeOfDay(Date.parse(time))}`),
        ],
      ],
      ["Field", h("code", path)],
      ["Production", side(production)],
      ["Staging", h("span.ink.bad", side(staging))],
      ["Trace id", copyable(trace_id)],
      ["Repeat it", copyable(curl)],
    ]),
  );
}

function difference({ field, kind, count: pairs, examples }: FieldReport, compared: number): HTMLElement {
  return h(
    "details.difference",
    { "data-key": `${kind} ${field}` },
    h(
      "summary",
      h("code", field),
      tag(kind === "added" ? "warn" : "bad", KINDS[kind]),
      h("span.dim", `${plural(pairs, "pair")}, ${percent(pairs, compared)}`),
    ),
    h("div", { "data-still": true }, examples.map(example)),
  );
}

function sideRow(name: string, { replies, errors, p50_ms, p99_ms }: SideReport): HTMLElement {
  return h(
    "tr",
    h("th", { scope: "row" }, name),
    [percent(errors, replies), duration(p50_ms), duration(p99_ms)].map((text) => h("td.number", text)),
  );
}

function reset(route: string): Promise<void> {
  return act(async () => {
    await send("POST", `api/mirrors/reset?route=${encodeURIComponent(route)}`);
    return `The report of ${route} starts again.`;
  });
}

function findings({ compared, differences, noise, suggested_ignore }: MirrorReport): Child {
  const list = (fields: readonly string[]): Child =>
    fields.slice(0, MAX_FIELDS).map((field) => [" ", h("code", field)]);
  return [
    differences.length === 0 &&
      empty(compared === 0 ? "No pair has been compared yet." : "Staging has answered as production did."),
    differences.slice(0, MAX_FIELDS).map((field) => difference(field, compared)),
    differences.length > MAX_FIELDS &&
      h("p.dim", `${differences.length - MAX_FIELDS} rarer fields differ too; see weir diff.`),
    noise.length > 0 &&
      h("p.dim", "Noise, since the baseline differs too:", list(noise.map(({ field }) => field))),
    suggested_ignore.length > 0 &&
      h("p.dim", "These differ every time; if they are noise, add them to ignore:", list(suggested_ignore)),
  ];
}

function report(mirror: MirrorReport): HTMLElement {
  const { route, upstream, since, compared, matched, mismatched, skipped } = mirror;
  const skips = Object.entries(mirror.skip_reasons).map(
    ([reason, pairs]) => `${count(pairs)}: ${SKIP_REASONS[reason as SkipReason]}`,
  );
  return h(
    "article.mirror",
    { "data-key": `${route} ${upstream}` },
    h(
      "div",
      h(
        "h3",
        `${route} → ${upstream}`,
        compared > 0 &&
          (mismatched > 0
            ? pill("bad", `${percent(mismatched, compared)} differ`)
            : pill("good", "all match")),
        h(
          "button.small",
          { type: "button", "aria-label": `Reset the report of ${route}`, onclick: () => reset(route) },
          "Reset",
        ),
      ),
      h(
        "div.strip",
        compared > 0 && [
          h("i.good", { style: "left: 0; width: 100%" }),
          mismatched > 0 && h("i.bad", { style: `right: 0; width: ${(100 * mismatched) / compared}%` }),
        ],
      ),
      h(
        "p.dim",
        `${count(compared)} compared, ${count(matched)} matched and ${count(skipped)} skipped since ${timeOfDay(Date.parse(since))}`,
        skips.length > 0 && ` (${skips.join("; ")})`,
      ),
      table(
        "sides",
        ["Side", "Errors.number", "Median.number", "p99.number"],
        h("tbody", sideRow("Production", mirror.production), sideRow("Staging", mirror.staging)),
      ),
    ),
    h("div", findings(mirror)),
  );
}

export function showMirrors({ mirrors }: Snapshot): void {
  byId("mirrors-card").hidden = mirrors.length === 0;
  render(byId("mirrors"), mirrors.map(report));
}
