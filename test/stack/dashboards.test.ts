import { describe, expect, it } from "vitest";
import { outputs } from "../../dashboards/outputs.ts";
import { dashboards, linksOf, panelsOf, queriesOf, read, variablesOf, yaml } from "./shipped.ts";

const main = dashboards.filter(({ tags }) => tags?.includes("weir"));

it("has committed what `npm run generate:dashboards` writes, and no other dashboard", async () => {
  const files = await outputs();
  for (const [path, text] of Object.entries(files))
    expect(read(path), `${path} is stale: run npm run generate:dashboards`).toBe(text);
  expect(Object.keys(files).filter((path) => path.endsWith(".json"))).toHaveLength(dashboards.length);
  expect(main).toHaveLength(6);
});

describe.each(dashboards)("$uid", (dashboard) => {
  const text = JSON.stringify(dashboard);
  const variables = dashboard.templating?.list ?? [];

  it("uses only variables that it has", () => {
    const used = [...text.matchAll(/\$\{?([a-z]\w*)/g)].map(([, name]) => name);
    expect(variables.map(({ name }) => name)).toEqual(expect.arrayContaining(used));
  });

  it("links to dashboards that exist, with the time range and every filter that both have", () => {
    for (const { url } of dashboard.links.filter(({ url }) => url?.startsWith("/")))
      expect(dashboards.map(({ uid }) => `/d/${uid}`)).toContain(url);
    for (const { url } of panelsOf(dashboard).flatMap(linksOf)) {
      if (!url.startsWith("/")) continue;
      expect(url).toMatch(/&\$\{__url_time_range\}$/);
      // A suspect's row chooses its own dashboard, which queries.test.ts checks.
      if (url.startsWith("/d/weir-$")) continue;
      const linked = dashboards.find(({ uid }) => url.startsWith(`/d/${uid}?`));
      expect(linked, url).toBeDefined();
      const given = url.match(/(?<=var-)\w+|\w+(?=:queryparam)/g);
      expect(variablesOf(linked), url).toEqual(expect.arrayContaining(given));
      const shared = variablesOf(dashboard).filter((name) => variablesOf(linked).includes(name));
      expect(given, url).toEqual(expect.arrayContaining(shared));
    }
  });

  it("leads from every table to a dashboard, by columns that the table has", () => {
    for (const panel of panelsOf(dashboard).filter(({ type }) => type === "table")) {
      const links = linksOf(panel);
      expect(
        links.filter(({ url }) => url.startsWith("/d/")),
        panel.title,
      ).not.toEqual([]);
      if (panel.transformations === undefined) continue;
      const { indexByName, renameByName } = panel.transformations.at(-1).options;
      const headings = Object.keys(indexByName).map((name) => renameByName[name] ?? name);
      const used = [
        ...panel.fieldConfig.overrides.map(({ matcher }) => matcher.options),
        ...links.flatMap(({ url }) => url.match(/(?<=__data\.fields\.)\w+/g) ?? []),
        ...(panel.options?.sortBy ?? []).map(({ displayName }) => displayName),
      ];
      expect(headings, panel.title).toEqual(expect.arrayContaining(used));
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
    const all = dashboard.panels.flatMap((panel) => [panel, ...(panel.panels ?? [])]);
    expect(new Set(all.map(({ id }) => id)).size).toBe(all.length);
    const cells = all.flatMap(({ gridPos: { x, y, w, h } }) => {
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
      for (const [, name, matchers] of expr.matchAll(/(?<![:\w])((?:weir|process|nodejs)_\w+)(\{.*?\})?/g)) {
        expect(matchers, where).toContain('job=~"$job", instance=~"$instance"');
        if (!/_(total|bucket|count)$/.test(name)) continue;
        const reads = [`rate(${name}${matchers}[`, `increase(${name}${matchers}[`];
        expect(
          reads.some((read) => expr.includes(read)),
          where,
        ).toBe(true);
      }
    }
  });

  it("marks ejections and changes, links to the others, and uses each of its filters", () => {
    const marks = dashboard.annotations.list.filter(({ enable, filter }) => enable && !filter);
    expect(marks.map(({ name }) => name)).toEqual(["Ejections", "Reloads", "Starts", "Host changes"]);
    expect(dashboard.links).toContainEqual(expect.objectContaining({ type: "dashboards", tags: ["weir"] }));
    for (const { name } of dashboard.templating.list.filter(({ type }) => type === "query"))
      expect(JSON.stringify(dashboard.panels)).toMatch(new RegExp(`\\$\\{?${name}\\b`));
  });
});

it("opens the overview with the suspects", () => {
  const [first] = panelsOf(dashboards.find(({ uid }) => uid === "weir-overview"));
  expect(first).toMatchObject({ title: "Suspects", gridPos: { x: 0, y: 1 } });
});

it("folds away the graphs of features that a config may not use", () => {
  const open = main.flatMap(({ panels }) => panels).filter(({ type }) => type === "timeseries");
  expect(JSON.stringify(open)).not.toMatch(
    /weir_(cache|hedges|fallbacks|rate_limit|grpc|token|health|slow)_/,
  );
});
