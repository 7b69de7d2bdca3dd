import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { describeMetrics } from "../../dashboards/metric-table.ts";
import { backend } from "../support/backend.ts";
import { gateway } from "../support/gateway.ts";
import { describeWith } from "../support/needs.ts";
import { succeed } from "./programs.ts";
import { alerts, dashboards, pathOf, read, rules, scratch, yaml } from "./shipped.ts";

function target(link: string) {
  const url = new URL(link.replace(/\{\{.*?\}\}/g, "x"));
  return { dashboard: dashboards.find(({ uid }) => url.pathname === `/d/${uid}`), query: url.searchParams };
}

describe("alerts", () => {
  const cases = yaml("deploy/prometheus/rules.test.yml").tests.flatMap((test) => test.alert_rule_test ?? []);

  it.each(alerts)(
    "$alert has its runbook, a dashboard, and cases for firing and for staying quiet",
    (rule) => {
      const runbook = target(rule.annotations.runbook_url);
      const section = runbook.dashboard.panels.find(
        ({ id }) => id === Number(runbook.query.get("viewPanel")),
      );
      expect(section.title).toBe(rule.alert);

      const { dashboard, query } = target(rule.annotations.dashboard_url);
      expect(dashboard.templating.list.map(({ name }) => `var-${name}`)).toEqual(
        expect.arrayContaining([...query.keys()]),
      );

      const expected = cases.filter(({ alertname }) => alertname === rule.alert).map((one) => one.exp_alerts);
      expect(expected).toContainEqual([]);
      expect(expected.flat().map(({ exp_labels }) => exp_labels.severity)).toContain(rule.labels.severity);
    },
  );

  it("have every runbook, and every name that Alertmanager matches", () => {
    const names = [...new Set(alerts.map(({ alert }) => alert))];
    expect(read("docs/reference/runbooks.md").match(/(?<=^## ).*/gm)).toEqual(names);
    expect(names).toEqual(
      expect.arrayContaining(read("deploy/alertmanager/alertmanager.yml").match(/Weir\w+/g)),
    );
  });

  // An annotation can share no template with another, so the cases of one must stand for its copies.
  it("quote suspects only in ways that a case has tried", () => {
    const quoteOf = ({ annotations }) => /\{\{- range .*Suspect:.*/.exec(annotations.description)?.[0];
    const tried = cases
      .filter(({ exp_alerts }) => JSON.stringify(exp_alerts).includes("Suspect:"))
      .map(({ alertname }) => quoteOf(alerts.find(({ alert }) => alert === alertname)));
    expect(new Set(alerts.map(quoteOf))).toEqual(new Set([...tried, undefined]));
    for (const rule of alerts.filter(({ alert }) => alert.endsWith("BudgetBurn")))
      expect(quoteOf(rule), rule.alert).toBeDefined();
  });

  it("read only metrics and labels that weir has", async () => {
    const labelsOf = new Map((await describeMetrics()).map(({ name, labelNames }) => [name, labelNames]));
    for (const { expr } of rules) {
      const used = [...expr.matchAll(/(?<![:\w])weir_\w+/g)].map(([name]) => name);
      expect([...labelsOf.keys()]).toEqual(expect.arrayContaining(used));
      if (used.length === 0) continue;
      const grouped = [...expr.matchAll(/by \((.*?)\)/g)].flatMap(([, labels]) => labels.split(", "));
      const matched = expr.match(/\w+(?=(=|!=|=~)")/g) ?? [];
      expect(["job", ...used.flatMap((name) => labelsOf.get(name))], expr).toEqual(
        expect.arrayContaining([...grouped, ...matched]),
      );
    }
  });

  it.each([
    [{ upstream: "a", fallback: ["b"] }, [1, 1, 0]],
    [{ split: ["a", "next"].map((upstream) => ({ upstream, weight: 1 })) }, [1, 0, 1]],
    [{ upstream_header: "x-upstream" }, [1, 1, 1]],
  ])("can tell which upstreams serve clients by %j, beside a mirror", async (route, expected) => {
    const names = ["a", "b", "next"];
    const { address } = await backend(200);
    const { metric } = await gateway({
      upstreams: Object.fromEntries(names.map((name) => [name, { hosts: [address] }])),
      routes: [{ name: "main", mirror: "next", ...route }],
    });
    const values = names.map((upstream) => metric("weir_upstream_serves_clients", { upstream }));
    expect(await Promise.all(values)).toEqual(expected);
  });
});

describeWith(["promtool", "amtool"], "the shipped files", ({ promtool, amtool }) => {
  it("pass promtool's checks and the rules' own cases", async () => {
    expect(await succeed(promtool, ["check", "config", pathOf("prometheus.yml")])).toContain(
      `${rules.length} rules found`,
    );
    await succeed(promtool, ["test", "rules", pathOf("deploy/prometheus/rules.test.yml")]);
  });

  it("give an ejection's reason though its scrape lands after the recording rule ran", async () => {
    const [, hosts] = yaml("deploy/prometheus/rules.yml").groups;
    // At worst the alert sees what the recording rule has not, as if that rule were not there.
    const rules = hosts.rules.filter(({ alert }) => alert === "WeirHostEjected");
    const { tests, ...settings } = yaml("deploy/prometheus/rules.test.yml");
    const [{ input_series, alert_rule_test }] = tests;
    const ejected = input_series.map(({ series }) => ({ series, values: "0x7 1x2" }));
    const test = { interval: "15s", input_series: ejected, alert_rule_test: alert_rule_test.slice(0, 2) };
    const folder = scratch({
      "rules.yml": JSON.stringify({ groups: [{ ...hosts, rules }] }),
      "test.yml": JSON.stringify({ ...settings, tests: [test] }),
    });
    await succeed(promtool, ["test", "rules", join(folder, "test.yml")]);
  });

  it("and the manual's receivers pass amtool, which pages only for what is critical", async () => {
    await succeed(amtool, ["check-config", pathOf("deploy/alertmanager/alertmanager.yml")]);
    const [, example] = /```yaml\n(# deploy\/alertmanager.*?)```/s.exec(read("docs/reference/alerts.md"));
    const file = join(scratch({ "alertmanager.yml": example }), "alertmanager.yml");
    await succeed(amtool, ["check-config", file]);
    for (const [severity, receiver] of Object.entries({ critical: "pagerduty", warning: "slack" })) {
      const flags = [`--config.file=${file}`, `--verify.receivers=${receiver}`];
      await succeed(amtool, ["config", "routes", "test", ...flags, `severity=${severity}`]);
    }
  });
});
