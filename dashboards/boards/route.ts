import { board } from "../kit/board.ts";
import { cell, toBoard } from "../kit/links.ts";
import { graph } from "../kit/panels.ts";
import { perSecond, quantile, ROUTE, series, share, total } from "../kit/promql.ts";
import { type Column, list } from "../kit/tables.ts";
import { JUDGED, meanByPhase, PHASES } from "./attempts.ts";
import { authentication } from "./auth.ts";
import { bodies } from "./bodies.ts";
import { CLIENT_ERROR, causes, grpc, requests, statuses, tiles } from "./headline.ts";
import { middleware } from "./middleware.ts";
import { split } from "./split.ts";

const ENDPOINT = `${ROUTE}, endpoint=~"$endpoint"`;
const CALLER = `${ROUTE}, caller=~"$caller"`;
const BY_ENDPOINT = "route, method, endpoint";
const endpointLatency = series("weir_endpoint_duration_seconds_bucket", ENDPOINT);

const top = (expression: string): string => `topk(10, ${expression} > 0)`;

/** Attempts are counted by upstream, so these include what other routes send to the same one. */
const ofRoute = (expression: string): string =>
  `(${expression}) and on (upstream) ${series("weir_route_upstream_info", ROUTE)}`;

/** The count of `whole` in the time shown, and each of the parts as a share of it. */
function shares(by: string, whole: string, parts: Record<string, string>): Record<string, Column> {
  const all = `(${total(by, whole)} > 0)`;
  const columns: Record<string, Column> = { Requests: { expr: `round(${all})`, unit: "short" } };
  for (const [heading, part] of Object.entries(parts))
    columns[heading] = {
      expr: `clamp_max((${total(by, part)} or 0 * ${all}) / ${all}, 1)`,
      unit: "percentunit",
    };
  return columns;
}

const endpointRequests = series("weir_endpoint_requests_total", ENDPOINT);
const endpointFailures = series("weir_endpoint_failures_total", ENDPOINT);
const endpointRejections = series("weir_endpoint_requests_total", ENDPOINT, CLIENT_ERROR);

const endpoints = [
  list({
    title: "Endpoints",
    description: "In the time shown. (other) stands for paths that are rare, or past the bound on names.",
    width: 24,
    labels: { route: "Route", method: "Method", endpoint: "Endpoint" },
    rows: {
      ...shares(BY_ENDPOINT, endpointRequests, { Failing: endpointFailures, "4xx": endpointRejections }),
      p99: {
        expr: `histogram_quantile(0.99, ${total(`le, ${BY_ENDPOINT}`, endpointLatency)}) and ${total(BY_ENDPOINT, endpointRequests)} > 0`,
        unit: "s",
      },
    },
    worst: "Failing",
    links: {
      Endpoint: [
        toBoard("Show only this", "route", { route: cell("Route"), endpoint: cell("Endpoint") }, ["caller"]),
      ],
    },
    empty: "No requests",
  }),
  graph({
    title: "Requests by endpoint",
    description: "The ten busiest at each moment.",
    unit: "reqps",
    lines: { "{{method}} {{endpoint}}": top(perSecond(BY_ENDPOINT, endpointRequests)) },
  }),
  graph({
    title: "p99 latency by endpoint",
    description: "To the response headers. The ten slowest at each moment.",
    unit: "s",
    lines: { "{{method}} {{endpoint}}": top(quantile(0.99, BY_ENDPOINT, endpointLatency)) },
  }),
  graph({
    title: "Failures by endpoint",
    description: "5xx and replies cut short. The ten with the most at each moment.",
    unit: "reqps",
    empty: "No failures",
    lines: { "{{method}} {{endpoint}}": top(perSecond(BY_ENDPOINT, endpointFailures)) },
  }),
  graph({
    title: "4xx by endpoint",
    description: "From weir or from a host. The ten with the most at each moment.",
    unit: "reqps",
    empty: "No 4xx",
    lines: {
      "{{method}} {{endpoint}}: {{code}}": top(perSecond(`${BY_ENDPOINT}, code`, endpointRejections)),
    },
  }),
];

const callerRequests = series("weir_caller_requests_total", CALLER);
const callerFailures = series("weir_caller_failures_total", CALLER);

const callers = [
  list({
    title: "Callers",
    description: "In the time shown. The caller who floods a limit is the one with the most requests.",
    width: 24,
    labels: { route: "Route", caller: "Caller" },
    rows: shares("route, caller", callerRequests, {
      Failing: callerFailures,
      "Got 429": series("weir_caller_requests_total", CALLER, 'code="429"'),
      "Other 4xx": series("weir_caller_requests_total", CALLER, CLIENT_ERROR, 'code!="429"'),
    }),
    worst: "Requests",
    links: {
      Caller: [
        toBoard("Show only this", "route", { route: cell("Route"), caller: cell("Caller") }, ["endpoint"]),
      ],
      Route: [toBoard("Show its limits", "retries", { route: cell("Route") })],
    },
    empty: "No requests",
  }),
  graph({
    title: "Requests by caller",
    description: "The ten busiest at each moment.",
    width: 8,
    unit: "reqps",
    lines: { "{{caller}}": top(perSecond("caller", callerRequests)) },
  }),
  graph({
    title: "Failures by caller",
    description: "5xx and replies cut short. The ten with the most at each moment.",
    width: 8,
    unit: "reqps",
    empty: "No failures",
    lines: { "{{caller}}": top(perSecond("caller", callerFailures)) },
  }),
  graph({
    title: "4xx by caller",
    description: "401 is a bad credential, and 429 a limit. The ten with the most at each moment.",
    width: 8,
    unit: "reqps",
    empty: "No 4xx",
    lines: {
      "{{caller}}: {{code}}": top(
        perSecond("caller, code", series("weir_caller_requests_total", CALLER, CLIENT_ERROR)),
      ),
    },
  }),
];

const attempts = shares("upstream", series("weir_attempts_total"), {
  Failing: series("weir_attempts_total", JUDGED, 'result!="ok"'),
  "4xx": series("weir_upstream_responses_total", CLIENT_ERROR),
});

const upstreams = [
  list({
    title: "Upstreams",
    description: "Attempts in the time shown at the upstreams of these routes, whichever route sent them.",
    width: 10,
    labels: { upstream: "Upstream" },
    rows: Object.fromEntries(
      Object.entries(attempts).map(([heading, { expr, unit }]) => [heading, { expr: ofRoute(expr), unit }]),
    ),
    worst: "Failing",
    links: { Upstream: [toBoard("Show its hosts", "upstreams", { upstream: cell("Upstream") })] },
    empty: "No attempts",
  }),
  graph({
    title: "Time by phase",
    description: `The mean of an attempt at these upstreams, whichever route sent it. ${PHASES}`,
    width: 14,
    unit: "s",
    lines: { "{{upstream}}: {{phase}}": ofRoute(meanByPhase("upstream")) },
  }),
];

export const route = board({
  name: "route",
  title: "Route",
  question: "Which endpoint, caller or upstream of a route is in trouble?",
  filters: ["route", "endpoint", "caller"],
  rows: {
    "How do the route's clients fare, over all endpoints and callers?": [...tiles, statuses, causes],
    "Which endpoint?": endpoints,
    "Which caller?": callers,
    "Which upstream, and where does the time go?": upstreams,
  },
  folded: {
    "Versions of a split, side by side": split,
    Authentication: authentication,
    "Latency objective": [
      graph({
        title: "Slower than the objective",
        description: "The share of requests that waited too long for their headers, and the share that may.",
        width: 24,
        unit: "percentunit",
        empty: "No route has an objective for latency",
        lines: {
          "{{route}}": share("route", series("weir_slow_requests_total", ROUTE), requests),
          "{{route}} allowed": `1 - min by (route) (${series("weir_objective_latency_ratio", ROUTE)})`,
        },
      }),
    ],
    "Body limit and compression": bodies,
    Middleware: middleware,
    gRPC: [grpc],
  },
});
