/** The few kinds of panel that the dashboards are made of, so that they all look and behave alike. */
import * as common from "@grafana/grafana-foundation-sdk/common";
import * as dashboard from "@grafana/grafana-foundation-sdk/dashboard";
import * as prometheus from "@grafana/grafana-foundation-sdk/prometheus";
import * as stat from "@grafana/grafana-foundation-sdk/stat";
import * as timeseries from "@grafana/grafana-foundation-sdk/timeseries";

export const PROMETHEUS = { type: "prometheus", uid: "$prometheus_datasource" };

export const STATUS_COLOURS = {
  200: "green",
  401: "yellow",
  429: "orange",
  500: "dark-red",
  502: "semi-dark-red",
  503: "red",
};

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

export function refId(index: number): string {
  return String.fromCharCode(65 + index);
}

export function query(expr: string, id = "A"): prometheus.DataqueryBuilder {
  return new prometheus.DataqueryBuilder().datasource(PROMETHEUS).refId(id).expr(expr);
}

/** Gives the values 0, 1, 2 … a word and a colour each. */
export function named(...states: [text: string, colour: string][]): dashboard.ValueMapping[] {
  return namedFrom(0, ...states);
}

export function namedFrom(
  first: number,
  ...states: [text: string, colour: string][]
): dashboard.ValueMapping[] {
  const options = Object.fromEntries(
    states.map(([text, color], index) => [first + index, { text, color, index }]),
  );
  return [{ type: dashboard.MappingType.ValueToText, options }];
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
        query(expr, refId(index))
          .range()
          .legendFormat(legend)
          .exemplar(index === 0 && spec.exemplars === true),
      ),
    );
  for (const [legend, fixedColor] of Object.entries(spec.colours ?? {}))
    panel.overrideByName(legend, [{ id: "color", value: { mode: "fixed", fixedColor } }]);
  return panel;
}
