import { graph } from "../kit/panels.ts";
import { perSecond, ROUTE, series, share } from "../kit/promql.ts";

const runs = series("weir_middleware_requests_total", ROUTE);
const empty = "No route has middleware";

export const middleware = [
  graph({
    title: "What middleware did",
    description: "Requests that it passed on, answered itself, or failed by a throw or a hang.",
    width: 12,
    unit: "reqps",
    empty,
    lines: { "{{route}}: {{result}}": perSecond("route, result", runs) },
  }),
  graph({
    title: "Time in middleware",
    description: "The mean for a request, without waits for the client and the upstream.",
    width: 12,
    unit: "s",
    empty,
    lines: { "{{route}}": share("route", series("weir_middleware_seconds_total", ROUTE), runs) },
  }),
];
