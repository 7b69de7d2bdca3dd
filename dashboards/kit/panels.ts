/** The few kinds of panel that the dashboards are made of, so that they all look and behave alike. */
import * as common from "@grafana/grafana-foundation-sdk/common";
import * as dashboard from "@grafana/grafana-foundation-sdk/dashboard";
import * as prometheus from "@grafana/grafana-foundation-sdk/prometheus";
import * as stat from "@grafana/grafana-foundation-sdk/stat";
import * as table from "@grafana/grafana-foundation-sdk/table";
import * as timeseries from "@grafana/grafana-foundation-sdk/timeseries";

export const PROMETHEUS = { type: "prometheus", uid: "$prometheus_datasource" };

export interface Spec {
  title: string;
  description: string;
  /** Of 24 columns. */
  width?: number;
}

export type Steps = [base: string, ...[from: number, colour: string][]];

export function thresholds([base, ...steps]: Steps): dashboard.ThresholdsConfigBuilder {
  return new dashboard.ThresholdsConfigBuilder()
    .mode(dashboard.ThresholdsMode.Absolute)
    .steps([{ value: null, color: base }, ...steps.map(([value, color]) => ({ value, color }))]);
}

export function query(expr: string, refId = "A"): prometheus.DataqueryBuilder {
  return new prometheus.DataqueryBuilder().datasource(PROMETHEUS).refId(refId).expr(expr);
}

/** Gives the values 0, 1, 2 … a word and a colour each. */
export function named(...states: [text: string, colour: string][]): dashboard.ValueMapping[] {
  const options = Object.fromEntries(states.map(([text, color], index) => [index, { text, color, index }]));
  return [{ type: dashboard.MappingType.ValueToText, options }];
}

/** Makes a field's values links. One that leaves Grafana gets a new tab. */
export function opens(title: string, url: string): dashboard.DynamicConfigValue[] {
  return [{ id: "links", value: [{ title, url, targetBlank: !url.startsWith("/") }] }];
}

/** One figure, as of the end of the time shown. */
export function figure(spec: Spec & { unit: string; expr: string; colours?: Steps }): stat.PanelBuilder {
  return new stat.PanelBuilder()
    .title(spec.title)
    .description(spec.description)
    .span(spec.width ?? 6)
    .height(4)
    .datasource(PROMETHEUS)
    .unit(spec.unit)
    .noValue("–")
    .mappings([
      {
        type: dashboard.MappingType.SpecialValue,
        options: { match: dashboard.SpecialValueMatch.NotANumber, result: { text: "–", color: "text" } },
      },
    ])
    .thresholds(thresholds(spec.colours ?? ["text"]))
    .graphMode(common.BigValueGraphMode.None)
    .reduceOptions(new common.ReduceDataOptionsBuilder().calcs(["last"]))
    .withTarget(query(spec.expr).instant());
}

export interface GraphSpec extends Spec {
  unit: string;
  /** PromQL by legend. */
  lines: Record<string, string>;
  stacked?: boolean;
  /** Grafana fetches them for the first line only. */
  exemplars?: boolean;
  /** By legend, where a colour has a meaning. */
  colours?: Record<string, string>;
  /** What an empty panel means. */
  empty?: string;
}

export function graph(spec: GraphSpec): timeseries.PanelBuilder {
  const panel = new timeseries.PanelBuilder()
    .title(spec.title)
    .description(spec.description)
    .span(spec.width ?? 12)
    .height(8)
    .datasource(PROMETHEUS)
    .unit(spec.unit)
    .min(0)
    .noValue(spec.empty ?? "No data")
    .fillOpacity(spec.stacked ? 40 : 8)
    .showPoints(common.VisibilityMode.Never)
    .stacking(
      new common.StackingConfigBuilder().mode(
        spec.stacked ? common.StackingMode.Normal : common.StackingMode.None,
      ),
    )
    .legend(
      new common.VizLegendOptionsBuilder()
        .showLegend(true)
        .displayMode(common.LegendDisplayMode.List)
        .placement(common.LegendPlacement.Bottom),
    )
    .tooltip(
      new common.VizTooltipOptionsBuilder()
        .mode(common.TooltipDisplayMode.Multi)
        .sort(common.SortOrder.Descending),
    )
    .targets(
      Object.entries(spec.lines).map(([legend, expr], index) =>
        query(expr, String.fromCharCode(65 + index))
          .range()
          .legendFormat(legend)
          .exemplar(index === 0 && spec.exemplars === true),
      ),
    );
  for (const [legend, fixedColor] of Object.entries(spec.colours ?? {}))
    panel.overrideByName(legend, [{ id: "color", value: { mode: "fixed", fixedColor } }]);
  return panel;
}

/** A row for each series. `columns` gives the labels to show, and `Value`, their headings in order. */
export function list(
  spec: Spec & { expr: string; columns: Record<string, string>; empty: string },
): table.PanelBuilder {
  const names = Object.keys(spec.columns);
  return new table.PanelBuilder()
    .title(spec.title)
    .description(spec.description)
    .span(spec.width ?? 12)
    .height(8)
    .datasource(PROMETHEUS)
    .unit("short")
    .withTarget(query(spec.expr).instant().format(prometheus.PromQueryFormat.Table))
    .noValue(spec.empty)
    .withTransformation({ id: "filterFieldsByName", options: { include: { names } } })
    .withTransformation({
      id: "organize",
      options: {
        indexByName: Object.fromEntries(names.map((name, index) => [name, index])),
        renameByName: spec.columns,
      },
    });
}
