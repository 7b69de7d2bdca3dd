/** The files that the stack ships, parsed. */
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { onTestFinished } from "vitest";
import { parse } from "yaml";

export const pathOf = (path: string) => fileURLToPath(new URL(`../../${path}`, import.meta.url));
export const read = (path: string) => readFileSync(pathOf(path), "utf8");
export const yaml = (path: string) => parse(read(path), { merge: true });

export const compose = yaml("docker-compose.yml");
export const rules = yaml("deploy/prometheus/rules.yml").groups.flatMap((group) => group.rules);
export const alerts = rules.filter((rule) => rule.alert);
export const dashboards = readdirSync(pathOf("dashboards/json")).map((name) =>
  JSON.parse(read(`dashboards/json/${name}`)),
);

/** With those of folded rows. */
export const panelsOf = (dashboard) =>
  dashboard.panels.flatMap((panel) => (panel.type === "row" ? (panel.panels ?? []) : panel));

export const variablesOf = (dashboard) => (dashboard.templating?.list ?? []).map(({ name }) => name);

/** The links of a panel's fields. */
export const linksOf = ({ fieldConfig }) =>
  (fieldConfig?.overrides ?? []).flatMap(({ matcher, properties }) =>
    properties
      .filter(({ id }) => id === "links")
      .flatMap(({ value }) => value.map(({ url }) => ({ url, field: matcher.options }))),
  );

/** Every PromQL query of a dashboard's panels and annotations. */
export function queriesOf(dashboard) {
  const owners = [
    ...panelsOf(dashboard).map(({ title, targets = [], transformations }) => ({
      title,
      targets,
      columns: transformations?.find(({ id }) => id === "filterFieldsByName").options.include.names,
    })),
    ...(dashboard.annotations?.list ?? []).map(({ name, target, titleFormat, textFormat, tagKeys }) => ({
      title: name,
      targets: [{ ...target, legendFormat: `${titleFormat} ${textFormat} {{${tagKeys}}}` }],
    })),
  ];
  return owners.flatMap(({ title, targets, columns = [] }) =>
    targets
      .filter(({ expr }) => expr)
      .map((target) => ({
        ...target,
        where: `${dashboard.uid}: ${title}`,
        /** Those that the legend, the mark or the table shows. */
        labels: [
          ...(target.legendFormat?.match(/(?<=\{\{)\w+/g) ?? []),
          ...columns.filter((name) => !name.startsWith("Value")),
        ],
      })),
  );
}

/** As Grafana fills in its variables, with every filter on All unless it is `chosen`. */
export function filled(expr: string, chosen: Record<string, string> = {}) {
  return expr
    .replaceAll("$__rate_interval_ms", "10000")
    .replaceAll(/\$__(rate_)?interval/g, "10s")
    .replaceAll("$__range", chosen.range ?? "30m")
    .replaceAll(/\$(job|instance|route|endpoint|caller|upstream|host)\b/g, (_, name) => chosen[name] ?? ".+");
}

/** A folder with these files, removed when the test ends. */
export function scratch(files: Record<string, string> = {}) {
  const folder = mkdtempSync(join(tmpdir(), "weir-stack-"));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  for (const [path, text] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, path)), { recursive: true });
    writeFileSync(join(folder, path), text);
  }
  return folder;
}

/** deploy/weir/weir.yaml with the two lines that its comment says to uncomment. */
export const withSharedLimit = (text: string) => text.replace(/# (limit_store: |shared: )/g, "$1");
