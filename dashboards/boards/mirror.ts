import { board } from "../kit/board.ts";
import { figure, graph } from "../kit/panels.ts";
import { perSecond, quantile, ROUTE, series, share, total } from "../kit/promql.ts";

const SIDES = { production: "blue", staging: "purple" };
const NOT_COMPARED = "No mirror has compare";
const compared = series("weir_mirror_comparisons_total", ROUTE, 'result!="skipped"');
const mismatched = series("weir_mirror_comparisons_total", ROUTE, 'result="mismatch"');
const copies = series("weir_mirror_copies_total", ROUTE);
const dropped = series("weir_mirror_copies_total", ROUTE, 'result=~"dropped_.+"');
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
        description: "Of those compared in the time shown. `weir diff` and the console name the fields.",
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
