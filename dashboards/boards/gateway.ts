import { board } from "../kit/board.ts";
import { toBoard, toConsole } from "../kit/links.ts";
import { figure, graph, named } from "../kit/panels.ts";
import { perSecond, quantile, ROUTE, series, sum, total } from "../kit/promql.ts";
import { list } from "../kit/tables.ts";
import { chosen, traces } from "../kit/traces.ts";

/** Process metrics have no prefix, so other programs have them too. */
const ofGateways = (expression: string): string =>
  `${expression} and on (instance) ${series("weir_held_bytes")}`;

export const gateway = board({
  name: "gateway",
  title: "Gateway",
  question: "Is weir itself the problem?",
  filters: ["route"],
  rows: {
    "Is weir running as it should?": [
      figure({
        title: "Replicas",
        description: "Gateways that answered the last scrape.",
        unit: "short",
        expr: `count(${series("weir_held_bytes")})`,
        colours: ["red", [1, "green"]],
      }).noValue("0"),
      figure({
        title: "Since the last start",
        description: "The age of the youngest replica.",
        unit: "s",
        expr: `time() - max(${ofGateways(series("process_start_time_seconds"))})`,
      }),
      figure({
        title: "Config",
        description: "Rejected if any replica refused its last reload, and so runs an older file.",
        unit: "none",
        expr: `min(${series("weir_config_last_reload_successful")})`,
      }).mappings(named(["rejected", "red"], ["current", "green"])),
      figure({
        title: "Internal errors",
        description: "Faults in weir itself in the time shown. Each is logged with its stack.",
        unit: "short",
        expr: `round(${total("", series("weir_internal_errors_total"))})`,
        colours: ["green", [1, "red"]],
      }),
      list({
        title: "Latest changes",
        description: "Starts, reloads with their first keys, and upstreams whose hosts came or went.",
        width: 24,
        labels: { kind: "Change", subject: "Of" },
        rows: {
          When: {
            expr: `max by (kind, subject) (max_over_time(${series("weir_change_timestamp_seconds")}[$__range])) * 1000`,
            unit: "dateTimeAsIso",
          },
        },
        worst: "When",
        links: {
          Change: [toBoard("Show what clients saw", "overview", {}, ["route"])],
          Of: [toConsole("Open the running config", "config")],
        },
        empty: "None",
      }).height(5),
    ],
    "Has it room?": [
      graph({
        title: "CPU",
        description: "Of one core, which is what one replica can use. Add replicas at about 70%.",
        width: 8,
        unit: "percentunit",
        lines: { "{{instance}}": ofGateways(perSecond("instance", series("process_cpu_seconds_total"))) },
      }),
      graph({
        title: "Event-loop delay, p99",
        description: "How late timers run. Every request waits this long too, at each step.",
        width: 8,
        unit: "s",
        lines: { "{{instance}}": quantile(0.99, "instance", series("weir_event_loop_delay_seconds_bucket")) },
      }),
      graph({
        title: "Memory",
        description: "Resident memory, the heap in use, and bodies held for retries and mirroring.",
        width: 8,
        unit: "bytes",
        lines: {
          "{{instance}} resident": ofGateways(series("process_resident_memory_bytes")),
          "{{instance}} heap": ofGateways(series("nodejs_heap_size_used_bytes")),
          "{{instance}} bodies": series("weir_held_bytes"),
        },
      }),
      graph({
        title: "Connections",
        description: "Open connections from clients, and to upstreams.",
        width: 8,
        unit: "short",
        lines: {
          "clients of {{listener}}": sum("listener", series("weir_client_connections")),
          "to {{upstream}}": sum("upstream", series("weir_upstream_connections")),
        },
      }),
      graph({
        title: "Requests in flight",
        description: "Requests, streams and WebSockets that have not ended. The console lists them.",
        width: 8,
        unit: "short",
        stacked: true,
        lines: { "{{route}}": sum("route", series("weir_requests_in_flight", ROUTE)) },
      }),
      graph({
        title: "Throughput",
        description: "Body bytes, counted when a request ends.",
        width: 8,
        unit: "Bps",
        lines: {
          "from clients": perSecond("", series("weir_request_bytes_total", ROUTE)),
          "to clients": perSecond("", series("weir_response_bytes_total", ROUTE)),
        },
      }),
      graph({
        title: "Waiting to start",
        description: "Requests that weir has had no time for yet. A standing queue comes before shedding.",
        width: 12,
        unit: "short",
        lines: { "{{instance}}": sum("instance", series("weir_requests_waiting")) },
      }),
      graph({
        title: "Shed",
        description: "Requests that got 503 overloaded because weir itself, not an upstream, was full.",
        width: 12,
        unit: "reqps",
        lines: { "{{instance}}": perSecond("instance", series("weir_requests_shed_total")) },
      }),
    ],
    "Is anything going unseen?": [
      graph({
        title: "Refused connections",
        description: "Clients turned away before they sent a request, so no other panel counts them.",
        width: 8,
        unit: "ops",
        lines: { "{{reason}}": perSecond("reason", series("weir_connections_refused_total")) },
      }),
      graph({
        title: "Telemetry lost",
        description: "Log lines, spans and notices dropped because their reader was slow or gone.",
        width: 8,
        unit: "ops",
        lines: { "{{signal}}": perSecond("signal", series("weir_telemetry_dropped_total")) },
      }),
      graph({
        title: "Traces",
        description:
          "kept: failed, retried or slow, though not sampled. over_rate: past keep_per_second, so lost.",
        width: 8,
        unit: "ops",
        stacked: true,
        lines: { "{{decision}}": perSecond("decision", series("weir_traces_total")) },
        colours: { sampled: "blue", kept: "green", over_rate: "red" },
      }),
      traces({
        title: "Recent failed traces",
        description: "Requests whose client got a 5xx or a reply cut short.",
        conditions: [
          "kind = server",
          "status = error",
          'span.weir.request_id != ""',
          chosen("http.route", "route"),
        ],
      }),
    ],
  },
});
