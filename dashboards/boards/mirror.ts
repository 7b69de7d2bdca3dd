import { board } from "../kit/board.ts";
import { cell, toBoard, toConsole } from "../kit/links.ts";
import { figure, graph } from "../kit/panels.ts";
import { perSecond, quantile, ROUTE, series, share, total } from "../kit/promql.ts";
import { list } from "../kit/tables.ts";

const SIDES = { production: "blue", staging: "purple" };
const NOT_COMPARED = "No mirror has compare";
const compared = series("weir_mirror_comparisons_total", ROUTE, 'result!="skipped"');
const mismatched = series("weir_mirror_comparisons_total", ROUTE, 'result="mismatch"');
const copies = series("weir_mirror_copies_total", ROUTE);
const dropped = series("weir_mirror_copies_total", ROUTE, 'result=~"dropped_.+"');
const differences = series("weir_mirror_differences_total", ROUTE);
const latency = series("weir_mirror_duration_seconds_bucket", ROUTE);

export const mirror = board({
  name: "mirror",
  title: "Mirror",
  question: "Does staging behave as production does?",
  filters: ["route"],
  rows: {
    "Does staging give the same answers?": [
      figure({
        title: "Replies that differ",
        description: "Of those compared in the time shown.",
        width: 8,
        unit: "percentunit",
        expr: `${total("", mismatched)} / ${total("", compared)}`,
        colours: ["green", [0.01, "red"]],
      }),
      figure({
        title: "Compared",
        description: "Pairs of replies in the time shown. Under 100 prove little.",
        width: 8,
        unit: "short",
        expr: `round(${total("", compared)})`,
        colours: ["orange", [100, "green"]],
      }),
      figure({
        title: "Copies dropped",
        description: "The share of copies in the time shown that staging never got.",
        width: 8,
        unit: "percentunit",
        expr: `${total("", dropped)} / ${total("", copies)}`,
        colours: ["green", [0.05, "orange"]],
      }),
      list({
        title: "Differing fields",
        description:
          "Pairs of replies in the time shown, over all replicas. `weir diff` and the console have examples, and name the fields in (other).",
        labels: { route: "Route", field: "Field", kind: "Kind" },
        rows: { Pairs: { expr: `round(${total("route, field, kind", differences)}) > 0`, unit: "short" } },
        worst: "Pairs",
        links: {
          Route: [toBoard("Show only this route", "mirror", { route: cell("Route") })],
          Field: [toConsole("See examples in the console", "")],
        },
        empty: "No field differs",
      }),
      graph({
        title: "Differences by field",
        description: "The ten that differ most often at each moment.",
        unit: "reqps",
        empty: "No field differs",
        lines: {
          "{{route}} {{field}}: {{kind}}": `topk(10, ${perSecond("route, field, kind", differences)} > 0)`,
        },
      }),
      graph({
        title: "Comparisons",
        description: "Streams, oversized replies and replies cut short are skipped.",
        unit: "reqps",
        stacked: true,
        empty: NOT_COMPARED,
        lines: { "{{result}}": perSecond("result", series("weir_mirror_comparisons_total", ROUTE)) },
        colours: { match: "green", mismatch: "red", skipped: "gray" },
      }),
      graph({
        title: "Differences by route",
        description: "The share of compared replies that differ. A step marks the release that caused it.",
        unit: "percentunit",
        empty: NOT_COMPARED,
        lines: { "{{route}}": share("route", mismatched, compared) },
      }),
    ],
    "Is it as fast and as reliable?": [
      ...[0.5, 0.99].map((rank) =>
        graph({
          title: `p${rank * 100} latency`,
          description: "Production beside staging, over the same requests.",
          width: 8,
          unit: "s",
          empty: NOT_COMPARED,
          lines: { "{{side}}": quantile(rank, "side", latency) },
          colours: SIDES,
        }),
      ),
      graph({
        title: "Errors",
        description: "The share of the same requests that each side failed.",
        width: 8,
        unit: "percentunit",
        empty: NOT_COMPARED,
        lines: {
          "{{side}}": share(
            "side",
            series("weir_mirror_replies_total", ROUTE, 'result="error"'),
            series("weir_mirror_replies_total", ROUTE),
          ),
        },
        colours: SIDES,
      }),
    ],
    "Is it getting its copies?": [
      graph({
        title: "Copies",
        description: "What became of each request that was chosen for a mirror.",
        unit: "reqps",
        stacked: true,
        empty: "No route has a mirror",
        lines: { "{{result}}": perSecond("result", copies) },
        colours: { answered: "green", failed: "red" },
      }),
      graph({
        title: "Dropped copies",
        description:
          "busy: max_in_flight was reached. body: too large to hold. no_host: staging has no host in.",
        unit: "reqps",
        stacked: true,
        empty: "No route has a mirror",
        lines: { "{{upstream}}: {{result}}": perSecond("upstream, result", dropped) },
      }),
    ],
  },
});
