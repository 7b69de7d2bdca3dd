import * as heatmap from "@grafana/grafana-foundation-sdk/heatmap";
import { PromQueryFormat } from "@grafana/grafana-foundation-sdk/prometheus";
import { board } from "../kit/board.ts";
import { figure, graph, list, opens, PROMETHEUS, query } from "../kit/panels.ts";
import { perSecond, quantile, ROUTE, series, share, total } from "../kit/promql.ts";
import { variable } from "../kit/traces.ts";

const requests = series("weir_requests_total", ROUTE);
const failures = series("weir_request_failures_total", ROUTE);
const latency = series("weir_request_duration_seconds_bucket", ROUTE);
const BUDGET = "scalar(weir:error_budget:ratio)";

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
  width: 24,
  expr: 'ALERTS{alertname=~"Weir.+", alertstate="firing", job=~"$job"}',
  columns: { alertname: "Alert", severity: "Severity", route: "Route", upstream: "Upstream", host: "Host" },
  empty: "None",
})
  .height(5)
  .overrideByName(
    "Upstream",
    opens("Show its hosts", `/d/weir-upstreams?var-upstream=${variable("__value.raw")}`),
  );

export const overview = board({
  name: "overview",
  title: "Overview",
  question: "Are clients getting good answers, and if not, why not?",
  filters: ["route"],
  rows: {
    "Are clients getting good answers?": [
      figure({
        title: "Requests",
        description: "Requests that ended, each second.",
        width: 4,
        unit: "reqps",
        expr: perSecond("", requests),
      }),
      figure({
        title: "Failing",
        description: "The share of requests that got a 5xx or a reply cut short.",
        width: 5,
        unit: "percentunit",
        expr: share("", failures, requests),
        colours: ["green", [0.001, "orange"], [0.01, "red"]],
      }),
      figure({
        title: "p99 latency",
        description: "99 in 100 requests had their response headers within this time.",
        width: 5,
        unit: "s",
        expr: quantile(0.99, "", latency),
      }),
      figure({
        title: "Error budget left",
        description:
          "Of the failures that the objective allows in the time shown. Below zero, it was missed.",
        width: 5,
        unit: "percentunit",
        expr: `1 - ${total("", failures)} / ${total("", requests)} / ${BUDGET}`,
        colours: ["red", [0, "orange"], [0.25, "green"]],
      }),
      figure({
        title: "Hosts out",
        description: "Hosts that at least one replica has ejected, or that fail its health check.",
        width: 5,
        unit: "short",
        expr: `sum(max by (upstream, host) (${series("weir_host_state")}) > bool 0)`,
        colours: ["green", [1, "red"]],
      }),
      alerts,
    ],
    "What is failing?": [
      graph({
        title: "Requests by status",
        description: "What clients were told. 499 is a client that left first.",
        unit: "reqps",
        stacked: true,
        lines: { "{{code}}": perSecond("code", requests) },
        colours: { 200: "green", 429: "orange", 500: "dark-red", 502: "semi-dark-red", 503: "red" },
      }),
      graph({
        title: "Errors by cause",
        description: "Why requests went wrong. upstream_error is a host's own 5xx, passed on.",
        unit: "reqps",
        stacked: true,
        empty: "No errors",
        lines: {
          "{{route}}: {{cause}}": perSecond(
            "route, cause",
            series("weir_requests_total", ROUTE, 'cause!="none"'),
          ),
        },
      }),
      graph({
        title: "Requests by route",
        description: "(none) stands for requests that no route took.",
        unit: "reqps",
        stacked: true,
        lines: { "{{route}}": perSecond("route", requests) },
      }),
      graph({
        title: "Error budget burn",
        description:
          "At 1, a route spends its budget exactly. 14.4 for an hour pages; 6 for six hours warns.",
        unit: "suffix:×",
        lines: { "{{route}}": `${share("route", failures, requests)} / ${BUDGET}` },
      }),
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
});
