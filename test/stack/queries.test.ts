/** The panels' own queries over series whose right answer is known. */
import { join } from "node:path";
import { expect, it } from "vitest";
import { stringify } from "yaml";
import { describeWith } from "../support/needs.ts";
import { succeed } from "./programs.ts";
import { dashboards, filled, panelsOf, queriesOf, scratch } from "./shipped.ts";

const queries = dashboards.flatMap(queriesOf);

describeWith(["promtool"], "a panel", ({ promtool }) => {
  /** Series are scraped every 2 s, and the panel is read at 20 s over a window of 10 s. */
  async function shows(title: string, series: Record<string, string>, samples: Record<string, number>) {
    const { expr } = queries.find(({ where }) => where.endsWith(`: ${title}`));
    const test = {
      interval: "2s",
      input_series: Object.entries(series).map(([name, values]) => ({
        series: `weir_${name.replace("{", '{job="weir", ')}`,
        values,
      })),
      promql_expr_test: [
        {
          expr: `round(${filled(expr)}, 0.25)`,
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
});

it("searches for the newest traces, by filters that are escaped", () => {
  const searches = dashboards.flatMap(panelsOf).filter(({ targets }) => targets?.[0].tableType);
  expect(searches).toHaveLength(2);
  for (const { targets } of searches) {
    expect(targets[0].query).toMatch(/ with \(most_recent=true\)$/);
    expect(targets[0].query).not.toMatch(/=~ (?!`\$\{\w+:regex\}`)/);
  }
});
