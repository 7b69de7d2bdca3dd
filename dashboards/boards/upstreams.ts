import { VisibilityMode, VizLegendOptionsBuilder } from "@grafana/grafana-foundation-sdk/common";
import { FieldColorBuilder, FieldColorModeId } from "@grafana/grafana-foundation-sdk/dashboard";
import * as timeline from "@grafana/grafana-foundation-sdk/statetimeline";
import { board } from "../kit/board.ts";
import { cell, type Link, opens, toBoard, toConsole, variable } from "../kit/links.ts";
import { graph, namedFrom, PROMETHEUS, query } from "../kit/panels.ts";
import { HOST, perSecond, quantile, series, sum, total, UPSTREAM } from "../kit/promql.ts";
import { list } from "../kit/tables.ts";
import { chosen, traces } from "../kit/traces.ts";
import { JUDGED, meanByPhase, PHASES } from "./attempts.ts";

const BY_HOST = "upstream, host";
const LEGEND = "{{upstream}} {{host}}";
const state = series("weir_host_state", HOST);
const ejections = series("weir_ejections_total", HOST);
const judged = perSecond(BY_HOST, series("weir_attempts_total", HOST, JUDGED));

/** A link to a host's page in the console. The arguments name the variables that hold its parts. */
function toHost(upstream: string, host: string): Link {
  const path = [upstream, host].map((part) => variable(`${part}:percentencode`)).join("/");
  return toConsole("Open in the console", `host=${path}`);
}

const states = new timeline.PanelBuilder()
  .title("Host state")
  .description("The worst state that any replica sees. A bar opens its host in the console.")
  .span(24)
  .height(7)
  .datasource(PROMETHEUS)
  .colorScheme(new FieldColorBuilder().mode(FieldColorModeId.Fixed).fixedColor("gray"))
  .mappings(
    namedFrom(
      -1,
      ["drained", "blue"],
      ["in service", "green"],
      ["probing", "yellow"],
      ["ejected", "red"],
      ["unhealthy", "orange"],
    ),
  )
  .mergeValues(true)
  .showValue(VisibilityMode.Auto)
  .rowHeight(0.8)
  .fillOpacity(80)
  .legend(new VizLegendOptionsBuilder().showLegend(false))
  .overrideByFieldType("number", opens(toHost("__field.labels.upstream", "__field.labels.host")))
  .withTarget(
    // Over the step, or a short ejection would fall between two points of a long range.
    query(`max by (${BY_HOST}) (max_over_time(${state}[$__interval]) or ${state})`)
      .range()
      .legendFormat(LEGEND),
  );

const counted = `(round(${total(`${BY_HOST}, reason`, ejections)}) > 0)`;
const causes = `group by (${BY_HOST}, cause) (last_over_time(${series("weir_host_ejection_cause", HOST)}[$__range]))`;

const reasons = list({
  title: "Ejections by reason",
  description: "In the time shown, over all replicas. A host opens in the console, with the evidence.",
  width: 10,
  labels: { upstream: "Upstream", host: "Host", cause: "Cause", reason: "Detector" },
  rows: {
    Times: {
      // A host that has had several causes shows one of them, and a replica of an earlier release gives none.
      expr: `${counted} * on (${BY_HOST}) group_left (cause) topk by (${BY_HOST}) (1, ${causes}) or on (${BY_HOST}, reason) ${counted}`,
      unit: "short",
    },
  },
  worst: "Times",
  links: {
    Upstream: [toBoard("Show only its hosts", "upstreams", { upstream: cell("Upstream"), host: "All" })],
    Host: [
      toHost("__data.fields.Upstream", "__data.fields.Host"),
      toBoard("Show only this host", "upstreams", { upstream: cell("Upstream"), host: cell("Host") }),
    ],
  },
  empty: "No ejections",
});

export const upstreams = board({
  name: "upstreams",
  title: "Upstreams",
  question: "Which host is out, why, and what did its failures look like?",
  filters: ["upstream", "host"],
  rows: {
    "Which host is out, and why?": [
      states,
      reasons,
      traces({
        title: "Failed attempts",
        description: "Requests that these hosts failed, also where a retry saved them.",
        width: 14,
        conditions: [
          "status = error",
          // By OpenTelemetry's rules a 404 is an error too, but it has no cause.
          'span.weir.cause != ""',
          chosen("weir.upstream", "upstream"),
          chosen("weir.host", "host"),
        ],
      }),
    ],
    "How does each host answer?": [
      graph({
        title: "Success by host",
        description: "The share of attempts that got a reply below 500. An ejected host gets only probes.",
        unit: "percentunit",
        lines: {
          // A host that has never succeeded has no `ok` series, and must show as 0.
          [LEGEND]: `(${perSecond(BY_HOST, series("weir_attempts_total", HOST, 'result="ok"'))} or 0 * ${judged}) / ${judged}`,
        },
      }).max(1),
      graph({
        title: "Attempts by host",
        description: "How the load is spread, with retries, hedges and mirror copies.",
        unit: "reqps",
        stacked: true,
        lines: { [LEGEND]: perSecond(BY_HOST, series("weir_attempts_total", HOST)) },
      }),
      graph({
        title: "Failed attempts by cause",
        description: "Failures at the host, whether or not a client saw them.",
        unit: "reqps",
        stacked: true,
        empty: "No failures",
        lines: {
          "{{host}}: {{result}}": perSecond(
            "host, result",
            series("weir_attempts_total", HOST, JUDGED, 'result!="ok"'),
          ),
        },
      }),
      graph({
        title: "4xx and 5xx by host",
        description: "As the host gave them. A host that rejects every request shows only here.",
        unit: "reqps",
        stacked: true,
        empty: "No 4xx or 5xx",
        lines: {
          [`${LEGEND}: {{code}}`]: perSecond(
            `${BY_HOST}, code`,
            series("weir_upstream_responses_total", HOST, 'code=~"[45].."'),
          ),
        },
      }),
      graph({
        title: "Status by upstream",
        description: "Every reply of the chosen hosts, before any retry or fallback.",
        width: 24,
        unit: "reqps",
        stacked: true,
        lines: {
          "{{upstream}}: {{code}}": perSecond(
            "upstream, code",
            series("weir_upstream_responses_total", HOST),
          ),
        },
      }),
    ],
    "Where does the time go?": [
      graph({
        title: "p99 latency by host",
        description: "From an attempt's start to its response headers. Each dot opens a trace.",
        width: 8,
        unit: "s",
        exemplars: true,
        lines: { [LEGEND]: quantile(0.99, BY_HOST, series("weir_attempt_duration_seconds_bucket", HOST)) },
      }),
      graph({
        title: "p99 to the last byte by host",
        description: "A body that stalls shows only here. Streams and waits for the client are left out.",
        width: 8,
        unit: "s",
        lines: { [LEGEND]: quantile(0.99, BY_HOST, series("weir_attempt_last_byte_seconds_bucket", HOST)) },
      }),
      graph({
        title: "Time by host and phase",
        description: `The mean of an attempt. ${PHASES}`,
        width: 8,
        unit: "s",
        lines: { [`${LEGEND}: {{phase}}`]: meanByPhase(BY_HOST, HOST) },
      }),
    ],
    "Can the upstream cope?": [
      graph({
        title: "Hosts available",
        description: "Neither ejected nor failing a health check, by the replica that sees the fewest.",
        width: 8,
        unit: "short",
        lines: { "{{upstream}}": `min by (upstream) (${series("weir_upstream_hosts_available", UPSTREAM)})` },
      }).decimals(0),
      graph({
        title: "Blocked ejections",
        description: "Failing hosts that max_ejection_percent kept in service.",
        width: 8,
        unit: "ops",
        lines: { "{{upstream}}": perSecond("upstream", series("weir_ejections_blocked_total", HOST)) },
      }),
      graph({
        title: "Attempts in flight",
        description: "A replica that reaches max_requests answers 503 with the cause overloaded.",
        width: 8,
        unit: "short",
        lines: { "{{upstream}}": sum("upstream", series("weir_upstream_requests_in_flight", UPSTREAM)) },
      }),
    ],
  },
  folded: {
    "Health checks and tokens": [
      graph({
        title: "Failed health checks",
        description: "Active checks that a host did not pass.",
        unit: "ops",
        empty: "No upstream has a health_check",
        lines: { [LEGEND]: perSecond(BY_HOST, series("weir_health_checks_total", HOST, 'result="failed"')) },
      }),
      graph({
        title: "Token fetches",
        description: "Calls to each upstream's OAuth2 token endpoint.",
        unit: "ops",
        empty: "No upstream has credentials",
        lines: {
          "{{upstream}}: {{result}}": perSecond(
            "upstream, result",
            series("weir_token_fetches_total", UPSTREAM),
          ),
        },
      }),
    ],
  },
});
