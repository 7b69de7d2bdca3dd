/** The table of metrics in docs/reference/metrics.md, read from a real gateway's registry. */
import { launch } from "../gateway/app/gateway.ts";
import { parseConfig } from "../gateway/config/parse.ts";
import { envoyExtension } from "../gateway/envoy/extension.ts";
import type { Description } from "../gateway/telemetry/metrics/family.ts";

export async function describeMetrics(): Promise<readonly Description[]> {
  const gateway = await launch(
    parseConfig({ listen: "127.0.0.1:0", admin: false, log_level: "off", routes: [{ respond: {} }] }),
    { extension: envoyExtension },
  );
  await gateway.close(0);
  return gateway.telemetry.metrics.descriptions().toSorted((a, b) => (a.name < b.name ? -1 : 1));
}

export function withMetricTable(page: string, metrics: readonly Description[]): string {
  const rows = metrics.map(({ name, type, labelNames, help }) => {
    const labels = labelNames.map((label) => `\`${label}\``).join(", ");
    return `| \`${name}\` | ${type} | ${labels} | ${help.replaceAll("|", "\\|")} |`;
  });
  const table = ["| Metric | Type | Labels | Meaning |", "|---|---|---|---|", ...rows].join("\n");
  return page.replace(
    /(<!-- metrics:start .*?-->).*(<!-- metrics:end -->)/s,
    (_, start: string, end: string) => `${start}\n\n${table}\n\n${end}`,
  );
}
