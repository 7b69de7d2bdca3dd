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

export const panelsOf = (dashboard) => dashboard.panels.filter(({ type }) => type !== "row");

/** Every PromQL query of a dashboard's panels and annotations. */
export function queriesOf(dashboard) {
  const owners = [
    ...panelsOf(dashboard).map(({ title, targets = [] }) => ({ title, targets })),
    ...(dashboard.annotations?.list ?? []).map(({ name, target }) => ({ title: name, targets: [target] })),
  ];
  return owners.flatMap(({ title, targets }) =>
    targets.filter(({ expr }) => expr).map((target) => ({ ...target, where: `${dashboard.uid}: ${title}` })),
  );
}

/** As Grafana fills in its variables, with every filter on All. */
export function filled(expr: string) {
  return expr
    .replaceAll("$__rate_interval_ms", "10000")
    .replaceAll(/\$__(rate_)?interval/g, "10s")
    .replaceAll("$__range", "30m")
    .replaceAll(/\$(job|instance|route|upstream|host)\b/g, ".+");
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
