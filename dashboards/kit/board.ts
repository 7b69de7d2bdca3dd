/** What every dashboard has: filters, marks on its graphs, and links to the others. */
import type { Builder } from "@grafana/grafana-foundation-sdk/cog";
import * as dashboard from "@grafana/grafana-foundation-sdk/dashboard";
import { variable } from "./links.ts";
import { marks } from "./marks.ts";
import { PROMETHEUS } from "./panels.ts";
import { ROUTE, series, UPSTREAM } from "./promql.ts";

const CONSOLE_URL = "http://localhost:9901";
const TAG = "weir";

/** Each filter, and the series that its choices come from. */
const FILTERS = {
  job: "weir_held_bytes",
  instance: 'weir_held_bytes{job=~"$job"}',
  route: series("weir_requests_in_flight"),
  endpoint: series("weir_endpoint_failures_total", ROUTE),
  caller: series("weir_caller_failures_total", ROUTE),
  upstream: series("weir_upstream_hosts"),
  host: series("weir_host_state", UPSTREAM),
};

type Filter = keyof typeof FILTERS;

const capitalized = (word: string): string => word.replace(/^./, (first) => first.toUpperCase());

function filter(label: Filter): dashboard.QueryVariableBuilder {
  return new dashboard.QueryVariableBuilder(label)
    .label(capitalized(label))
    .datasource(PROMETHEUS)
    .query(`label_values(${FILTERS[label]}, ${label})`)
    .refresh(dashboard.VariableRefresh.OnTimeRangeChanged)
    .sort(dashboard.VariableSort.AlphabeticalAsc)
    .multi(true)
    .includeAll(true)
    .allValue(".+")
    .current({ text: "All", value: "$__all" });
}

export function dataSource(type: "prometheus" | "tempo"): dashboard.DatasourceVariableBuilder {
  return new dashboard.DatasourceVariableBuilder(`${type}_datasource`)
    .label(`${capitalized(type)} data source`)
    .type(type)
    .current({ text: capitalized(type), value: type });
}

export function consoleAddress(): dashboard.TextBoxVariableBuilder {
  return new dashboard.TextBoxVariableBuilder("console")
    .label("Console")
    .description("Where your browser reaches weir's admin port.")
    .defaultValue(CONSOLE_URL)
    .current({ text: CONSOLE_URL, value: CONSOLE_URL });
}

export function linkTo(title: string, url: string): dashboard.DashboardLinkBuilder {
  return new dashboard.DashboardLinkBuilder(title).type(dashboard.DashboardLinkType.Link).url(url);
}

/** A dashboard with no content but the links to the main ones. */
export function page(name: string, title: string, description: string): dashboard.DashboardBuilder {
  return new dashboard.DashboardBuilder(`weir / ${title}`)
    .uid(`weir-${name}`)
    .description(description)
    .readonly()
    .time({ from: "now-30m", to: "now" })
    .link(
      new dashboard.DashboardLinkBuilder("Dashboards")
        .type(dashboard.DashboardLinkType.Dashboards)
        .tags([TAG])
        .includeVars(true)
        .keepTime(true),
    );
}

export interface BoardSpec {
  name: string;
  title: string;
  /** The one question that it answers, from top to bottom. */
  question: string;
  filters: Exclude<Filter, "job" | "instance">[];
  /** Panels by the heading of their row. */
  rows: Record<string, Builder<dashboard.Panel>[]>;
  /** Rows for features that a config may not use. They come last, and ask for nothing until opened. */
  folded?: Record<string, Builder<dashboard.Panel>[]>;
}

export function board({ name, title, question, filters, rows, folded = {} }: BoardSpec): dashboard.Dashboard {
  const builder = page(name, title, question)
    .tags([TAG])
    .refresh("10s")
    .tooltip(dashboard.DashboardCursorSync.Crosshair)
    .variables([
      dataSource("prometheus"),
      dataSource("tempo"),
      ...(["job", "instance", ...filters] as const).map(filter),
      consoleAddress(),
    ])
    .annotations(marks(filters.includes("upstream")))
    .link(linkTo("Console", variable("console:raw")).targetBlank(true))
    .link(linkTo("Runbooks", "/d/weir-runbooks"));
  for (const [heading, panels] of Object.entries(rows)) {
    builder.withRow(new dashboard.RowBuilder(heading));
    for (const panel of panels) builder.withPanel(copyOf(panel));
  }
  for (const [heading, panels] of Object.entries(folded)) {
    const row = new dashboard.RowBuilder(heading).collapsed(true);
    for (const panel of panels) row.withPanel(copyOf(panel));
    builder.withRow(row);
  }
  return finished(builder);
}

/** The SDK writes a panel's place into it, and some panels are on two dashboards. */
function copyOf(panel: Builder<dashboard.Panel>): Builder<dashboard.Panel> {
  const { gridPos, ...rest } = panel.build();
  return { build: () => ({ ...rest, gridPos: gridPos && { ...gridPos } }) };
}

export function finished(builder: dashboard.DashboardBuilder): dashboard.Dashboard {
  const built = builder.build();
  // The SDK's default tucks these into a menu, which is one more click on the way to a log line.
  for (const control of [...(built.links ?? []), ...(built.annotations?.list ?? [])])
    delete control.placement;
  // Panels count from 1, which is how a link names one.
  const panels = (built.panels ?? []).flatMap((panel) =>
    "panels" in panel ? [panel, ...panel.panels] : panel,
  );
  for (const [index, panel] of panels.entries()) panel.id = index + 1;
  return built;
}
