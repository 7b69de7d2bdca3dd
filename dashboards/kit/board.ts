/** What every dashboard has: filters, ejections as annotations, and links to the others. */
import type { Builder } from "@grafana/grafana-foundation-sdk/cog";
import * as dashboard from "@grafana/grafana-foundation-sdk/dashboard";
import { PROMETHEUS, query } from "./panels.ts";
import { series, sum, UPSTREAM } from "./promql.ts";
import { variable } from "./traces.ts";

const CONSOLE_URL = "http://localhost:9901";
const TAG = "weir";

/** Each filter, and the series that its choices come from. */
const FILTERS = {
  job: "weir_held_bytes",
  instance: 'weir_held_bytes{job=~"$job"}',
  route: series("weir_requests_in_flight"),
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

function ejectionMarks(matchers: string[]): dashboard.AnnotationQueryBuilder {
  const ejections = series("weir_ejections_total", ...matchers);
  const expr = `${sum("upstream, host, reason", `increase(${ejections}[$__rate_interval])`)} > 0`;
  return new dashboard.AnnotationQueryBuilder()
    .name("Ejections")
    .datasource(PROMETHEUS)
    .enable(true)
    .iconColor("red")
    .target(query(expr, "Anno").interval("15s"))
    .titleFormat("{{host}} ejected")
    .textFormat("{{reason}}")
    .tagKeys("upstream");
}

/** A dashboard with no content but the links to the five main ones. */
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
}

export function board({ name, title, question, filters, rows }: BoardSpec): dashboard.Dashboard {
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
    .annotation(ejectionMarks(filters.includes("upstream") ? [UPSTREAM] : []))
    .link(linkTo("Console", variable("console:raw")).targetBlank(true))
    .link(linkTo("Runbooks", "/d/weir-runbooks"));
  for (const [heading, panels] of Object.entries(rows)) {
    builder.withRow(new dashboard.RowBuilder(heading));
    for (const panel of panels) builder.withPanel(panel);
  }
  return finished(builder);
}

export function finished(builder: dashboard.DashboardBuilder): dashboard.Dashboard {
  const built = builder.build();
  // The SDK's default tucks these into a menu, which is one more click on the way to a log line.
  for (const control of [...(built.links ?? []), ...(built.annotations?.list ?? [])])
    delete control.placement;
  // Panels count from 1, which is how a link names one.
  return { ...built, panels: built.panels?.map((panel, index) => ({ ...panel, id: index + 1 })) };
}
