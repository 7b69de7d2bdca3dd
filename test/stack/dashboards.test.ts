import { describe, expect, it } from "vitest";
import { outputs } from "../../dashboards/outputs.ts";
import { dashboards, panelsOf, queriesOf, read, yaml } from "./shipped.ts";

const main = dashboards.filter(({ tags }) => tags?.includes("weir"));

it("has committed what `npm run generate:dashboards` writes, and no other dashboard", async () => {
  const files = await outputs();
  for (const [path, text] of Object.entries(files))
    expect(read(path), `${path} is stale: run npm run generate:dashboards`).toBe(text);
  expect(Object.keys(files).filter((path) => path.endsWith(".json"))).toHaveLength(dashboards.length);
  expect(main).toHaveLength(5);
});

describe.each(dashboards)("$uid", (dashboard) => {
  const text = JSON.stringify(dashboard);
  const variables = dashboard.templating?.list ?? [];

  it("uses only variables that it has, and dashboards that exist", () => {
    const used = [...text.matchAll(/\$\{?([a-z]\w*)/g)].map(([, name]) => name);
    expect(variables.map(({ name }) => name)).toEqual(expect.arrayContaining(used));
    for (const [, uid, name] of text.matchAll(/"\/d\/([\w-]+)(?:\?var-(\w+))?/g)) {
      const linked = dashboards.find((other) => other.uid === uid);
      expect(linked, uid).toBeDefined();
      if (name) expect(linked.templating.list.map((variable) => variable.name)).toContain(name);
    }
  });

  it("starts on data sources that Grafana is given", () => {
    const { datasources } = yaml("deploy/grafana/datasources/datasources.yaml");
    for (const { query, current } of variables.filter(({ type }) => type === "datasource"))
      expect(datasources).toContainEqual(expect.objectContaining({ type: query, uid: current.value }));
    for (const [, type, uid] of text.matchAll(/"datasource":\{"type":"(\w+)","uid":"(.*?)"/g))
      expect(uid).toBe(`$${type}_datasource`);
  });

  it("lays its panels out within the grid, none over another", () => {
    const cells = dashboard.panels.flatMap(({ gridPos: { x, y, w, h } }) => {
      expect(x + w).toBeLessThanOrEqual(24);
      return Array.from({ length: w * h }, (_, cell) => `${x + (cell % w)},${y + Math.floor(cell / w)}`);
    });
    expect(new Set(cells).size).toBe(cells.length);
  });
});

describe.each(main)("$uid", (dashboard) => {
  it("describes each panel, and gives each number a unit", () => {
    for (const { title, description, type, fieldConfig, options } of panelsOf(dashboard)) {
      expect(description, title).toMatch(/\w.*\.$/);
      if (type === "heatmap") expect(options.yAxis.unit).toBe("s");
      if (type === "stat" || type === "timeseries") expect(fieldConfig.defaults.unit, title).toBeTruthy();
    }
  });

  it("filters every series by job and replica, and takes a counter's rate before it adds", () => {
    for (const { expr, where } of queriesOf(dashboard)) {
      for (const [, name, matchers] of expr.matchAll(/\b((?:weir|process|nodejs)_\w+)(\{.*?\})?/g)) {
        expect(matchers, where).toContain('job=~"$job", instance=~"$instance"');
        if (!/_(total|bucket)$/.test(name)) continue;
        const reads = [`rate(${name}${matchers}[`, `increase(${name}${matchers}[`];
        expect(
          reads.some((read) => expr.includes(read)),
          where,
        ).toBe(true);
      }
    }
  });

  it("marks ejections, links to the others, and uses each of its filters", () => {
    expect(dashboard.annotations.list[0].target.expr).toContain("weir_ejections_total");
    expect(dashboard.links).toContainEqual(expect.objectContaining({ type: "dashboards", tags: ["weir"] }));
    for (const { name } of dashboard.templating.list.filter(({ type }) => type === "query"))
      expect(JSON.stringify(dashboard.panels)).toMatch(new RegExp(`\\$\\{?${name}\\b`));
  });
});
