/** What `weir why` names, over all replicas. */
import type { FindingKind } from "../../gateway/core/finding.ts";
import { cell, toBoard, toConsole } from "../kit/links.ts";
import { graph } from "../kit/panels.ts";
import { orAll, series } from "../kit/promql.ts";
import { list } from "../kit/tables.ts";

/** The dashboard that shows each kind of suspect, and the filter that picks it out there. */
const SHOWN_ON: Record<FindingKind, [board: string, filter: string]> = {
  host: ["upstreams", "host"],
  upstream: ["upstreams", "upstream"],
  endpoint: ["route", "endpoint"],
  caller: ["route", "caller"],
  staging: ["mirror", "route"],
  change: ["gateway", "route"],
  gateway: ["gateway", "route"],
};

/** One with no route spans several, so it shows whichever are chosen. */
const findings = series("weir_finding", 'route=~"$route|"');

/** Grafana has one link for a whole column, so each row carries the parts of its own as labels. */
function withDestination(rows: string): string {
  const labels = [
    ...Object.entries(SHOWN_ON).flatMap(([kind, [board, filter]]) => [
      ["board", board, "kind", kind],
      ["filter", filter, "kind", kind],
    ]),
    ["choice", "$1", "route", "(.*)"],
  ];
  const ofRoute = labels.reduce(relabel, rows);
  const joined = `label_join(${ofRoute}, "pick", " ", "filter", "suspect")`;
  // An endpoint's filter takes the path without the method.
  return relabel(joined, ["choice", "$1", "pick", "(?:host|upstream|caller|endpoint [^ ]+) (.*)"]);
}

function relabel(expression: string, words: string[]): string {
  return `label_replace(${expression}, ${words.map((word) => `"${word}"`).join(", ")})`;
}

const current = orAll(`count by (route, kind, suspect) (${findings})`, "route");

export const suspects = [
  list({
    title: "Suspects",
    description:
      "What `weir why` names at the end of the time shown, and on how many replicas. The route is All if the trouble spans several.",
    width: 14,
    labels: { kind: "Kind", suspect: "Suspect", route: "Route" },
    hidden: ["board", "filter", "choice"],
    rows: { Replicas: { expr: `sum without (pick) (${withDestination(current)})`, unit: "short" } },
    worst: "Replicas",
    links: {
      Suspect: [toBoard("Show the suspect", cell("board"), { [cell("filter")]: cell("choice") })],
      Route: [toBoard("Show the route", "route", { route: cell("Route") })],
      Replicas: [toConsole("Read the finding in the console", "")],
    },
    empty: "Nothing stands out",
  }).height(6),
  graph({
    title: "Suspects over time",
    description: "How many replicas named each suspect.",
    width: 10,
    unit: "short",
    stacked: true,
    empty: "Nothing stood out",
    lines: {
      // Over the step, or a short incident would fall between two points of a long range.
      "{{kind}} {{suspect}}": `count by (kind, suspect) (group by (instance, kind, suspect) (max_over_time(${findings}[$__interval]) or ${findings}))`,
    },
  })
    .height(6)
    .decimals(0),
];
