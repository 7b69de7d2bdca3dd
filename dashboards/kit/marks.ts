/** What is marked on every graph: ejections, and the changes that trouble tends to follow. */
import { AnnotationQueryBuilder } from "@grafana/grafana-foundation-sdk/dashboard";
import { PROMETHEUS, query } from "./panels.ts";
import { series, sum, UPSTREAM } from "./promql.ts";

function mark(name: string, colour: string, expr: string): AnnotationQueryBuilder {
  return new AnnotationQueryBuilder()
    .name(name)
    .datasource(PROMETHEUS)
    .enable(true)
    .iconColor(colour)
    .target(query(expr, "Anno").interval("15s"));
}

/**
 * The value is the time of the change. Replicas stay apart, because Grafana needs a series' times to rise.
 * The window keeps a reload that the next one replaced between two points.
 */
function change(name: string, colour: string, ...matchers: string[]): AnnotationQueryBuilder {
  const times = series("weir_change_timestamp_seconds", ...matchers);
  return mark(name, colour, `max_over_time(${times}[$__rate_interval]) * 1000`)
    .useValueForTime(true)
    .tagKeys("instance");
}

export function marks(byUpstream: boolean): AnnotationQueryBuilder[] {
  const ejections = series("weir_ejections_total", ...(byUpstream ? [UPSTREAM] : []));
  const ejected = sum("upstream, host, reason", `increase(${ejections}[$__rate_interval])`);
  return [
    mark("Ejections", "red", `${ejected} > 0`)
      .titleFormat("{{host}} ejected")
      .textFormat("{{reason}}")
      .tagKeys("upstream"),
    change("Reloads", "blue", 'kind="reload"').titleFormat("Config reloaded").textFormat("{{subject}}"),
    change("Starts", "purple", 'kind="start"').titleFormat("weir started").textFormat("{{instance}}"),
    change("Host changes", "yellow", 'kind=~"hosts_.+"', ...(byUpstream ? ['subject=~"$upstream"'] : []))
      .titleFormat("Hosts of {{subject}} changed")
      .textFormat("{{kind}}"),
  ];
}
