/** Series as text. prom-client does the writing and the escaping. */
import { type OpenMetricsContentType, Registry } from "prom-client";
import { type Description, Distribution, type Exemplar, type Labels, type Sample } from "./family.ts";

export type Format = "text" | "openmetrics";

export const CONTENT_TYPES: Record<Format, string> = {
  text: Registry.PROMETHEUS_CONTENT_TYPE,
  openmetrics: Registry.OPENMETRICS_CONTENT_TYPE,
};

export interface Line {
  metricName?: string;
  labels: Partial<Record<string, string | number>>;
  /** Labels that several lines have in common, which prom-client then formats once. */
  sharedLabels?: Labels;
  value: number;
  exemplar?: Exemplar | undefined;
}

const openMetrics = new Registry<OpenMetricsContentType>();
openMetrics.setContentType(Registry.OPENMETRICS_CONTENT_TYPE);
const WRITERS = { text: new Registry(), openmetrics: openMetrics };
const NO_LABELS = {};

export function linesOf({ name }: Description, sharedLabels: Labels, series: Sample | Distribution): Line[] {
  if (!(series instanceof Distribution)) return [{ labels: NO_LABELS, sharedLabels, value: series.value }];
  const metricName = `${name}_bucket`;
  let total = 0;
  const lines = series.counts.map((count, index): Line => {
    total += count;
    const labels = { le: series.bounds[index] ?? "+Inf" };
    return { metricName, labels, sharedLabels, value: total, exemplar: series.exemplars?.[index] };
  });
  lines.push({ metricName: `${name}_sum`, labels: NO_LABELS, sharedLabels, value: series.sum });
  lines.push({ metricName: `${name}_count`, labels: NO_LABELS, sharedLabels, value: total });
  return lines;
}

/** `first` is false for the later slices of a family, which repeat neither HELP nor TYPE. */
export async function render(
  format: Format,
  { type, name, help }: { type: string; name: string; help: string },
  values: Line[],
  first = true,
): Promise<string> {
  // In OpenMetrics `_total` belongs to a counter's samples, not its family; prom-client puts it back on them.
  const family = format === "openmetrics" && type === "counter" ? name.replace(/_total$/, "") : name;
  const snapshot = { get: () => ({ name: family, help, type, values }) };
  const writer = WRITERS[format] as unknown as { getMetricsAsString(metric: object): Promise<string> };
  const text = await writer.getMetricsAsString(snapshot);
  return `${first ? text : text.slice(text.indexOf("\n", text.indexOf("\n") + 1) + 1)}\n`;
}
