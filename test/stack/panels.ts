/** Puts Prometheus's answers through each panel's transformations and overrides, and finds what names nothing. */
import { framesOf, grafana, transform } from "./grafana-data.ts";
import { dashboards, filled, variablesOf } from "./shipped.ts";

type Prometheus = (endpoint: string, parameters: object) => Promise<never>;

const CUSTOM_UNIT = /^(prefix|suffix|si|count|currency|time):./;
const theme = grafana.createTheme();

/** An instant panel is read at the moment when it has the most to show. */
async function resultsOf({ targets }, prometheus: Prometheus, range: object) {
  const results = [];
  for (const { expr } of targets)
    results.push((await prometheus("query_range", { query: filled(expr), ...range, step: 1 })).result);
  if (!targets.every(({ instant }) => instant)) return results;
  const counts = new Map<number, number>();
  for (const [time] of results.flat().flatMap(({ values }) => values))
    counts.set(time, (counts.get(time) ?? 0) + 1);
  const [fullest] = [...counts].sort((a, b) => b[1] - a[1])[0] ?? [];
  return results.map((series) =>
    series
      .map(({ metric, values }) => ({ metric, values: values.filter(([time]) => time === fullest) }))
      .filter(({ values }) => values.length > 0),
  );
}

function namesIn(frames) {
  return frames.flatMap((frame) =>
    frame.fields.map((field) => grafana.getFieldDisplayName(field, frame, frames)),
  );
}

function* unitFaults({ fieldConfig, options }) {
  const overridden = (fieldConfig?.overrides ?? []).flatMap(({ properties }) => properties);
  const units = overridden.filter(({ id }) => id === "unit").map(({ value }) => value);
  for (const unit of [fieldConfig?.defaults?.unit, options?.yAxis?.unit, ...units])
    if (unit && !CUSTOM_UNIT.test(unit) && !(unit in grafana.getValueFormatterIndex()))
      yield `Grafana has no unit ${unit}`;
}

function* overrideFaults({ fieldConfig, targets }, frames) {
  // A graph may colour a line that this run did not draw, such as one status code of many.
  const legends = targets.flatMap(({ legendFormat }) =>
    legendFormat?.includes("{{")
      ? new RegExp(
          `^${grafana.escapeStringForRegex(legendFormat.replace(/\{\{\w+\}\}/g, "\0")).replaceAll("\0", ".+")}$`,
        )
      : [],
  );
  for (const { matcher, properties } of fieldConfig.overrides ?? []) {
    const matches = grafana.getFieldMatcher(matcher);
    const isUsed = frames.some((frame) => frame.fields.some((field) => matches(field, frame, frames)));
    if (!isUsed && !legends.some((legend) => legend.test(matcher.options)))
      yield `no field for the override of ${matcher.options}`;
    for (const { id } of properties)
      if (!id.startsWith("custom.") && !grafana.standardFieldConfigEditorRegistry.getIfExists(id))
        yield `a field has no option ${id}`;
  }
}

function* tableFaults({ options, fieldConfig }, frames) {
  if (frames.length !== 1) yield `its queries make ${frames.length} tables`;
  for (const { displayName } of options?.sortBy ?? [])
    if (!namesIn(frames).includes(displayName)) yield `no column ${displayName} to sort by`;
  const [{ fields, length }] = frames;
  const labels = fields.filter(({ type }) => type === "string");
  const rows = Array.from({ length }, (_, row) => labels.map(({ values }) => values[row]).join(" "));
  if (new Set(rows).size < length) yield "its queries' rows did not merge";
  for (const field of fields) {
    const name = grafana.getFieldDisplayName(field);
    if (field.type === "number" && field.config.unit === "string") yield `${name} has no unit`;
    if (field.values.some((value) => field.display(value).text === fieldConfig.defaults.noValue))
      yield `a cell of ${name} shows the text for an empty table`;
  }
}

/** Fills in a link's cells and labels as Grafana's app does. What it cannot find stays as it is. */
function replaceVariables(text: string, { __dataContext: { value: context } }) {
  const scopes = {
    "__data.fields": grafana.getFieldDisplayValuesProxy(context),
    "__field.labels": context.field.labels ?? {},
  };
  return text
    .replace(
      /\$\{(__data\.fields|__field\.labels)\.(.+?)(:percentencode)?\}/g,
      (whole, scope, name, encode) => {
        const value = scopes[scope][name];
        return value === undefined ? whole : (encode ? encodeURIComponent : encodeURI)(String(value));
      },
    )
    .replace(/\$\{(\w+:queryparam|__url_time_range)\}/g, "")
    .replace(/\$\{console:raw\}/, "http://console");
}

/** A link must open a dashboard, and choose only what that dashboard's filters offer. */
async function* linkFaults(frames, choicesOf: (query: string) => Promise<string[]>) {
  const links = frames.flatMap(({ fields }) =>
    fields.flatMap(({ values, getLinks }) =>
      values.flatMap((_, valueRowIndex) => getLinks({ valueRowIndex })),
    ),
  );
  for (const href of new Set<string>(links.map((link) => link.href))) {
    if (href.includes("${")) yield `nothing fills in ${href}`;
    if (!href.startsWith("/")) continue;
    const { pathname, searchParams } = new URL(href, "http://grafana");
    const dashboard = dashboards.find(({ uid }) => pathname === `/d/${uid}`);
    if (dashboard === undefined) yield `no dashboard at ${href}`;
    for (const [key, value] of dashboard ? searchParams : []) {
      const variable = dashboard.templating.list[variablesOf(dashboard).indexOf(key.replace(/^var-/, ""))];
      if (variable === undefined) yield `no filter ${key} at ${pathname}`;
      else if (variable.type === "query" && !["All", ...(await choicesOf(variable.query))].includes(value))
        yield `${pathname} does not offer ${key}=${value}`;
    }
  }
}

async function* faultsOf(panel, prometheus: Prometheus, range: object) {
  yield* unitFaults(panel);
  // Text has no query, and Tempo is not here to answer one.
  if (!panel.targets?.every(({ expr }) => expr)) return;
  let frames = framesOf(panel.targets, await resultsOf(panel, prometheus, range));
  for (const step of panel.transformations ?? []) {
    if (!grafana.standardTransformersRegistry.getIfExists(step.id))
      yield `Grafana has no transformation ${step.id}`;
    const { include, indexByName, renameByName, excludeByName } = step.options;
    const named = [
      ...(include?.names ?? []),
      ...Object.keys({ ...indexByName, ...renameByName, ...excludeByName }),
    ];
    for (const name of named) if (!namesIn(frames).includes(name)) yield `no column ${name} for ${step.id}`;
    frames = await transform(step, frames);
  }
  if (frames.every(({ length }) => length === 0)) return yield "it shows nothing";

  const fieldConfig = { defaults: {}, overrides: [], ...panel.fieldConfig };
  yield* overrideFaults({ ...panel, fieldConfig }, frames);
  const shown = grafana.applyFieldOverrides({ data: frames, fieldConfig, replaceVariables, theme });
  if (panel.type === "table") yield* tableFaults(panel, shown);
  yield* linkFaults(shown, (query) => {
    const [, selector, label] = /^label_values\((.*), (\w+)\)$/.exec(query);
    return prometheus(`label/${label}/values`, { "match[]": filled(selector) });
  });
}

export async function panelFaults(panels, prometheus: Prometheus, range: object) {
  const faults = new Set<string>();
  for (const panel of panels)
    for await (const fault of faultsOf(panel, prometheus, range)) faults.add(`${panel.title}: ${fault}`);
  return [...faults];
}
