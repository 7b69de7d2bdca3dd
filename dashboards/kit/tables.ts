/** Tables of labels and figures, whose cells link onward. */
import { TableSortByFieldStateBuilder } from "@grafana/grafana-foundation-sdk/common";
import { PromQueryFormat } from "@grafana/grafana-foundation-sdk/prometheus";
import * as table from "@grafana/grafana-foundation-sdk/table";
import { type Link, opens } from "./links.ts";
import { PROMETHEUS, query, refId, type Spec } from "./panels.ts";

export interface Column {
  expr: string;
  unit: string;
}

export interface TableSpec extends Spec {
  /** Headings by label, in order. */
  labels: Record<string, string>;
  /** Labels that only links read. */
  hidden?: string[];
  /** The rows: a query whose values are not shown, or figures by heading, which must all have every row. */
  rows: string | Record<string, Column>;
  /** The heading whose highest values come first. */
  worst?: string;
  /** By heading. */
  links: Record<string, Link[]>;
  /** What an empty table means. */
  empty: string;
}

export function list(spec: TableSpec): table.PanelBuilder {
  const { rows, hidden = [] } = spec;
  const figures = typeof rows === "string" ? [] : Object.entries(rows);
  const queries = typeof rows === "string" ? [rows] : figures.map(([, { expr }]) => expr);
  const headings = { ...spec.labels };
  // Grafana's names for the values of one query, and of several.
  for (const [index, [heading]] of figures.entries())
    headings[figures.length === 1 ? "Value" : `Value #${refId(index)}`] = heading;
  const names = [...Object.keys(headings), ...hidden];

  const panel = new table.PanelBuilder()
    .title(spec.title)
    .description(spec.description)
    .span(spec.width ?? 12)
    .height(8)
    .datasource(PROMETHEUS)
    // Or a name made of digits would be shown, and linked, as "1.23 K".
    .unit("string")
    .noValue(spec.empty)
    .targets(queries.map((expr, index) => query(expr, refId(index)).instant().format(PromQueryFormat.Table)))
    .withTransformation({ id: "merge", options: {} })
    .withTransformation({ id: "filterFieldsByName", options: { include: { names } } })
    .withTransformation({
      id: "organize",
      options: {
        indexByName: Object.fromEntries(names.map((name, index) => [name, index])),
        renameByName: headings,
      },
    });
  if (spec.worst !== undefined)
    panel.sortBy([new TableSortByFieldStateBuilder().displayName(spec.worst).desc(true)]);
  for (const [heading, { unit }] of figures) panel.overrideByName(heading, [{ id: "unit", value: unit }]);
  for (const [heading, links] of Object.entries(spec.links)) panel.overrideByName(heading, opens(...links));
  // Grafana has renamed this option, and ignores the name that it does not know.
  for (const label of hidden)
    panel.overrideByName(
      label,
      ["custom.hidden", "custom.hideFrom.viz"].map((id) => ({ id, value: true })),
    );
  return panel;
}
