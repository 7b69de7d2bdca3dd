import * as heatmap from "@grafana/grafana-foundation-sdk/heatmap";
import { PromQueryFormat } from "@grafana/grafana-foundation-sdk/prometheus";
import { board } from "../kit/board.ts";
import { cell, opens, toBoard, variable } from "../kit/links.ts";
import { figure, graph, PROMETHEUS, query } from "../kit/panels.ts";
import { orAll, perSecond, quantile, series } from "../kit/promql.ts";
import { list } from "../kit/tables.ts";
import { burn, causes, grpc, latency, requests, statuses, tiles } from "./headline.ts";
import { suspects } from "./suspects.ts";

const latencyMap = new heatmap.PanelBuilder()
  .title("Latency distribution")
  .description("Requests a second, by their time to the response headers. Each dot opens a trace.")
  .span(12)
  .height(8)
  .datasource(PROMETHEUS)
  .maxDataPoints(120)
  .calculate(false)
  .cellGap(1)
  .yAxis(new heatmap.YAxisConfigBuilder().unit("s"))
  .cellValues(new heatmap.CellValuesBuilder().unit("reqps"))
  .filterValues(new heatmap.FilterValueRangeBuilder().le(1e-9))
  .color(
    new heatmap.HeatmapColorOptionsBuilder()
      .mode(heatmap.HeatmapColorMode.Scheme)
      .scheme("Blues")
      .exponent(0.5)
      .steps(64),
  )
  .exemplarsColor("rgba(255,120,10,0.9)")
  .withTarget(
    query(perSecond("le", latency))
      .range()
      .format(PromQueryFormat.Heatmap)
      .legendFormat("{{le}}")
      .exemplar(true),
  );

const alerts = list({
  title: "Firing alerts",
  description: "Every alert of weir's that is firing, also one that Alertmanager has silenced or inhibited.",
  width: 20,
  labels: { alertname: "Alert", severity: "Severity", route: "Route", upstream: "Upstream", host: "Host" },
  rows: orAll('ALERTS{alertname=~"Weir.+", alertstate="firing", job=~"$job"}', "route", "upstream", "host"),
  links: {
    Route: [toBoard("Show the route", "route", { route: cell("Route") })],
    Upstream: [toBoard("Show its hosts", "upstreams", { upstream: cell("Upstream") })],
    Host: [toBoard("Show the host", "upstreams", { upstream: cell("Upstream"), host: cell("Host") })],
  },
  empty: "None",
}).height(5);

const toRoute = opens(
  toBoard("Show the route", "route", { route: variable("__field.labels.route:percentencode") }),
);

export const overview = board({
  name: "overview",
  title: "Overview",
  question: "Are clients getting good answers, and if not, why not?",
  filters: ["route"],
  rows: {
    "What does weir suspect?": suspects,
    "Are clients getting good answers?": [
      ...tiles,
      figure({
        title: "Hosts out",
        description: "Hosts that at least one replica has ejected, or that fail its health check.",
        width: 4,
        unit: "short",
        expr: `sum(max by (upstream, host) (${series("weir_host_state")}) > bool 0)`,
        colours: ["text", [1, "red"]],
      }).height(5),
      alerts,
    ],
    "What is failing?": [
      statuses,
      causes,
      graph({
        title: "Requests by route",
        description: "(none) stands for requests that no route took. A line opens its route.",
        unit: "reqps",
        stacked: true,
        lines: { "{{route}}": perSecond("route", requests) },
      }).overrideByFieldType("number", toRoute),
      burn,
    ],
    "What is slow?": [
      latencyMap,
      graph({
        title: "p99 latency by route",
        description: "To the response headers, with retries and their waits. Each dot opens a trace.",
        unit: "s",
        exemplars: true,
        lines: { "{{route}}": quantile(0.99, "route", latency) },
      }),
    ],
  },
  folded: { gRPC: [grpc] },
});
