/** The way from a graph to one request: its trace in Tempo, and its log line in weir's console. */
import * as table from "@grafana/grafana-foundation-sdk/table";
import * as tempo from "@grafana/grafana-foundation-sdk/tempo";
import { opens, toConsole, toPage, variable } from "./links.ts";
import type { Spec } from "./panels.ts";

export const TEMPO = { type: "tempo", uid: "$tempo_datasource" };

export function traceQuery(traceql: string): tempo.DataqueryBuilder {
  return new tempo.DataqueryBuilder()
    .datasource(TEMPO)
    .refId("A")
    .queryType("traceql")
    .query(traceql)
    .filters([]);
}

/** A span's attribute is among a filter's choices. A raw string keeps the escapes of an IPv6 address. */
export function chosen(attribute: string, filter: string): string {
  return `span.${attribute} =~ \`${variable(`${filter}:regex`)}\``;
}

/** The newest traces that have a span meeting every condition. Unasked, Tempo gives whichever it finds first. */
export function traces(spec: Spec & { conditions: string[] }): table.PanelBuilder {
  const id = variable("__data.fields.traceID");
  return new table.PanelBuilder()
    .title(spec.title)
    .description(
      `${spec.description} The id opens the trace, and the name opens the log line. Tempo's search lacks the last 30 seconds.`,
    )
    .span(spec.width ?? 24)
    .height(8)
    .datasource(TEMPO)
    .withTarget(
      traceQuery(`{ ${spec.conditions.join(" && ")} } with (most_recent=true)`)
        .limit(20)
        .tableType(tempo.SearchTableType.Traces),
    )
    .overrideByName("traceID", opens(toPage("Open the trace", "trace", { trace: id }, [])))
    .overrideByName("traceName", opens(toConsole("Open the log line", `request=${id}`)));
}
