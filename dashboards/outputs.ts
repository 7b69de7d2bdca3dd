/** Every generated file of the observability stack. The generator writes them, and a test compares them. */
import { readFileSync } from "node:fs";
import { parse, stringify } from "yaml";
import { gateway } from "./boards/gateway.ts";
import { mirror } from "./boards/mirror.ts";
import { overview } from "./boards/overview.ts";
import { retries } from "./boards/retries.ts";
import { route } from "./boards/route.ts";
import { runbooks } from "./boards/runbooks.ts";
import { trace } from "./boards/trace.ts";
import { upstreams } from "./boards/upstreams.ts";
import { describeMetrics, withMetricTable } from "./metric-table.ts";

export const ROOT = new URL("../", import.meta.url);
const RULES = "deploy/prometheus/rules.yml";
const MANUAL = "docs/reference/metrics.md";

function read(path: string): string {
  return readFileSync(new URL(path, ROOT), "utf8");
}

/** The rules as the Prometheus Operator takes them. */
function prometheusRule(): string {
  const resource = {
    apiVersion: "monitoring.coreos.com/v1",
    kind: "PrometheusRule",
    metadata: { name: "weir" },
    spec: parse(read(RULES)) as unknown,
  };
  return `# Made from ${RULES} by \`npm run generate:dashboards\`.\n${stringify(resource, { lineWidth: 0 })}`;
}

/** Text by path from the project's root. */
export async function outputs(): Promise<Record<string, string>> {
  const boards = [
    overview,
    route,
    upstreams,
    retries,
    mirror,
    gateway,
    trace,
    runbooks(read("docs/reference/runbooks.md")),
  ];
  return {
    ...Object.fromEntries(
      boards.map((board) => [`dashboards/json/${board.uid}.json`, `${JSON.stringify(board, null, 2)}\n`]),
    ),
    "deploy/kubernetes/monitoring/rules.yaml": prometheusRule(),
    [MANUAL]: withMetricTable(read(MANUAL), await describeMetrics()),
  };
}
