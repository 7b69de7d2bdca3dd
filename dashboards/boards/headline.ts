/** How clients fare, as the overview and a route's dashboard both say it. */
import { effectiveStatus, grpcStatusName } from "../../gateway/core/grpc.ts";
import { figure, graph, STATUS_COLOURS } from "../kit/panels.ts";
import { perSecond, quantile, ROUTE, series, share, total } from "../kit/promql.ts";

export const requests = series("weir_requests_total", ROUTE);
export const latency = series("weir_request_duration_seconds_bucket", ROUTE);
const failures = series("weir_request_failures_total", ROUTE);

export const CLIENT_ERROR = 'code=~"4.."';
/** These come with an HTTP status of 200. */
const GRPC_CLIENT_ERRORS = Array.from({ length: 17 }, (_, code) => code)
  .filter((code) => Math.floor(effectiveStatus(200, code) / 100) === 4)
  .map(grpcStatusName);

const rejections = [
  series("weir_requests_total", ROUTE, CLIENT_ERROR),
  series("weir_grpc_requests_total", ROUTE, `grpc_status=~"${GRPC_CLIENT_ERRORS.join("|")}"`),
].map((selector) => `(${perSecond("", selector)} or vector(0))`);
const rejected = `(${rejections.join(" + ")}) / ${perSecond("", requests)}`;
const failing = share("", failures, requests);

/** The share of each route's requests that may fail. The rules record it for all replicas at once. */
const budget = `route:weir_error_budget:ratio{job=~"$job", ${ROUTE}}`;

/** None is ever green: each sees one way to go wrong, and cannot vouch for the others. */
export const tiles = [
  figure({
    title: "Requests",
    description: "Requests that ended, each second.",
    width: 4,
    unit: "reqps",
    expr: perSecond("", requests),
  }),
  figure({
    title: "Succeeding",
    description: "The share of requests that neither failed nor were rejected.",
    width: 4,
    unit: "percentunit",
    expr: `clamp_min(1 - ${failing} - ${rejected}, 0)`,
    colours: ["red", [0.8, "orange"], [0.95, "text"]],
  }),
  figure({
    title: "Failing",
    description: "The share of requests that got a 5xx or a reply cut short.",
    width: 4,
    unit: "percentunit",
    expr: failing,
    colours: ["text", [0.001, "orange"], [0.01, "red"]],
  }),
  figure({
    title: "Rejected",
    description: "The share of requests that got a 4xx, such as 401 or 429, or a gRPC status like one.",
    width: 4,
    unit: "percentunit",
    expr: `clamp_max(${rejected}, 1)`,
    colours: ["text", [0.05, "orange"], [0.2, "red"]],
  }),
  figure({
    title: "p99 latency",
    description: "99 in 100 requests had their response headers within this time. Rejections count too.",
    width: 4,
    unit: "s",
    expr: quantile(0.99, "", latency),
  }),
  figure({
    title: "Error budget left",
    description:
      "Of the failures that the routes' objectives allow in the time shown. Below zero, they were missed. A 4xx spends none.",
    width: 4,
    unit: "percentunit",
    expr: `1 - ${total("", failures)} / sum(${total("route", requests)} * max by (route) (last_over_time(${budget}[$__range])))`,
    colours: ["red", [0, "orange"], [0.25, "text"]],
  }),
];

export const statuses = graph({
  title: "Requests by status",
  description: "What clients were told. 499 is a client that left first.",
  unit: "reqps",
  stacked: true,
  lines: { "{{code}}": perSecond("code", requests) },
  colours: STATUS_COLOURS,
});

export const causes = graph({
  title: "Errors by cause",
  description: "Why requests went wrong. upstream_error is a host's own 5xx, passed on.",
  unit: "reqps",
  stacked: true,
  empty: "No errors",
  lines: {
    "{{route}}: {{cause}}": perSecond("route, cause", series("weir_requests_total", ROUTE, 'cause!="none"')),
  },
});

export const burn = graph({
  title: "Error budget burn",
  description: "At 1, a route spends its budget exactly. 14.4 for an hour pages; 6 for six hours warns.",
  unit: "suffix:×",
  lines: { "{{route}}": `${share("route", failures, requests)} / max by (route) (${budget})` },
});

export const grpc = graph({
  title: "gRPC calls by status",
  description: "The HTTP status of a call is 200 even when it fails.",
  width: 24,
  unit: "reqps",
  stacked: true,
  empty: "No gRPC calls",
  lines: {
    "{{route}}: {{grpc_status}}": perSecond("route, grpc_status", series("weir_grpc_requests_total", ROUTE)),
  },
});
