/** The panels' own queries over series whose right answer is known. */
import { join } from "node:path";
import { expect, it } from "vitest";
import { stringify } from "yaml";
import { describeWith } from "../support/needs.ts";
import { succeed } from "./programs.ts";
import { dashboards, filled, panelsOf, queriesOf, scratch, variablesOf } from "./shipped.ts";

const queries = dashboards.flatMap(queriesOf);

describeWith(["promtool"], "a panel", ({ promtool }) => {
  /** Series are scraped every 2 s, and the panel is read at 20 s over a window of 10 s. */
  async function shows(
    title: string,
    series: Record<string, string>,
    samples: Record<string, number>,
    { refId = "A", ...chosen }: Record<string, string> = {},
  ) {
    const { expr } = queries.find((query) => query.where.endsWith(`: ${title}`) && query.refId === refId);
    const test = {
      interval: "2s",
      input_series: Object.entries(series).map(([name, values]) => ({
        series: `${name.startsWith("route:") ? "" : "weir_"}${name.replace("{", '{job="weir", ')}`,
        values,
      })),
      promql_expr_test: [
        {
          expr: `round(${filled(expr, chosen)}, 0.25)`,
          eval_time: "20s",
          exp_samples: Object.entries(samples).map(([labels, value]) => ({ labels, value })),
        },
      ],
    };
    const folder = scratch({ "test.yml": stringify({ evaluation_interval: "2s", tests: [test] }) });
    await succeed(promtool, ["test", "rules", join(folder, "test.yml")]);
  }

  it("counts the first burst of a cause, and adds a replica that restarts", () =>
    shows(
      "Errors by cause",
      {
        'held_bytes{instance="a"}': "0x10",
        'held_bytes{instance="b"}': "0x10",
        'requests_total{instance="a", route="api", code="502", cause="reset"}': "_x8 30x2",
        'requests_total{instance="b", route="api", code="502", cause="reset"}': "100+2x7 2+2x2",
      },
      { '{route="api", cause="reset"}': 4 },
    ));

  it("does not take a replica's past for a burst when Prometheus first finds it", () =>
    shows(
      "Errors by cause",
      {
        'held_bytes{instance="a"}': "_x8 0x2",
        'requests_total{instance="a", route="api", code="502", cause="reset"}': "_x8 9000x2",
      },
      { '{route="api", cause="reset"}': 0 },
    ));

  it("shows the failures that ejected a host between two scrapes", () =>
    shows(
      "Success by host",
      {
        'held_bytes{instance="a"}': "0x10",
        'attempts_total{instance="a", upstream="app", host="h", kind="first", result="ok"}': "500x10",
        'attempts_total{instance="a", upstream="app", host="h", kind="first", result="reset"}': "_x8 5x2",
      },
      { '{upstream="app", host="h"}': 0 },
    ));

  it.each([
    ["401s", 'requests_total{instance="a", route="api", code="401", cause="none"}'],
    ["429s", 'requests_total{instance="a", route="api", code="429", cause="rate_limited"}'],
  ])("does not call a wave of %s a success", async (_, wave) => {
    const series = {
      'held_bytes{instance="a"}': "0x10",
      'request_failures_total{instance="a", route="api"}': "0x10",
      'requests_total{instance="a", route="api", code="200", cause="none"}': "100+2x10",
      [wave]: "_x8 30x2",
    };
    await shows("Succeeding", series, { "{}": 0.25 });
    await shows("Rejected", series, { "{}": 0.75 });
  });

  it("nor a wave of gRPC calls that are UNAUTHENTICATED under a 200", () =>
    shows(
      "Succeeding",
      {
        'request_failures_total{instance="a", route="api"}': "0x10",
        'requests_total{instance="a", route="api", code="200", cause="none"}': "100+4x10",
        'grpc_requests_total{instance="a", route="api", grpc_status="OK"}': "100+1x10",
        'grpc_requests_total{instance="a", route="api", grpc_status="UNAUTHENTICATED"}': "100+3x10",
      },
      { "{}": 0.25 },
    ));

  it("burns each route's budget by its own objective", () =>
    shows(
      "Error budget burn",
      {
        'route:weir_error_budget:ratio{route="lax"}': "0.01x10",
        'route:weir_error_budget:ratio{route="plain"}': "0.001x10",
        ...Object.fromEntries(
          ["lax", "plain"].flatMap((route) => [
            [`requests_total{instance="a", route="${route}", code="200"}`, "1000+100x10"],
            [`request_failures_total{instance="a", route="${route}"}`, "10+1x10"],
          ]),
        ),
      },
      { '{route="lax"}': 1, '{route="plain"}': 10 },
    ));

  it("gives every caller a share of 429s, also of a burst between two scrapes", () =>
    shows(
      "Callers",
      {
        'held_bytes{instance="a"}': "0x10",
        'caller_requests_total{instance="a", route="api", caller="web", code="200"}': "100+2x10",
        'caller_requests_total{instance="a", route="api", caller="batch", code="200"}': "100+2x10",
        'caller_requests_total{instance="a", route="api", caller="batch", code="429"}': "_x8 30x2",
      },
      { '{route="api", caller="web"}': 0, '{route="api", caller="batch"}': 0.75 },
      { refId: "C", range: "10s" },
    ));

  it("marks a reload at its own time, although the next one replaced its series", () =>
    shows(
      "Reloads",
      {
        'change_timestamp_seconds{instance="a", kind="reload", subject="one"}': "_x7 13 stale",
        'change_timestamp_seconds{instance="a", kind="reload", subject="two"}': "_x8 15x2",
      },
      {
        '{job="weir", instance="a", kind="reload", subject="one"}': 13_000,
        '{job="weir", instance="a", kind="reload", subject="two"}': 15_000,
      },
      { refId: "Anno" },
    ));

  it("merges the replicas' suspects, and sends each kind to a filter that picks it out", async () => {
    const rows = [
      ["host", "[::1]:80", "", "upstreams", "host", "[::1]:80"],
      ["upstream", "app", "api", "upstreams", "upstream", "app"],
      ["endpoint", "GET /orders/{id}", "api", "route", "endpoint", "/orders/{id}"],
      ["caller", "night batch", "api", "route", "caller", "night batch"],
      ["staging", "$.total", "api", "mirror", "route", "api"],
      ["change", "routes.api.timeout", "api", "gateway", "route", "api"],
      ["gateway", "event_loop", "", "gateway", "route", "All"],
    ];
    const series = { 'finding{instance="a", route="not chosen", kind="caller", suspect="web"}': "1x10" };
    const samples = {};
    for (const [kind, suspect, route, board, filter, choice] of rows) {
      expect(variablesOf(dashboards.find(({ uid }) => uid === `weir-${board}`))).toContain(filter);
      const named = `kind="${kind}", suspect="${suspect}"`;
      for (const instance of ["a", "b"])
        series[`finding{instance="${instance}", ${route && `route="${route}", `}${named}}`] = "1x10";
      samples[
        `{${named}, route="${route || "All"}", board="${board}", filter="${filter}", choice="${choice}"}`
      ] = 2;
    }
    await shows("Suspects", series, samples, { route: "api" });
  });
});

it("searches for the newest traces, by filters that are escaped", () => {
  const searches = dashboards.flatMap(panelsOf).filter(({ targets }) => targets?.[0].tableType);
  expect(searches).toHaveLength(2);
  for (const { targets } of searches) {
    expect(targets[0].query).toMatch(/ with \(most_recent=true\)$/);
    expect(targets[0].query).not.toMatch(/=~ (?!`\$\{\w+:regex\}`)/);
  }
});
