/** Series as text. prom-client does the writing and the escaping, and is loaded by the first scrape. */
import type { OpenMetricsContentType, PrometheusContentType, RegistryContentType } from "prom-client";
import { type Description, Distribution, type Exemplar, type Labels, type Sample } from "./family.ts";

export type Format = "text" | "openmetrics";

export const CONTENT_TYPES: { text: PrometheusContentType; openmetrics: OpenMetricsContentType } = {
  text: "text/plain; version=0.0.4; charset=utf-8",
  openmetrics: "application/openmetrics-text; version=1.0.0; charset=utf-8",
};

export interface Line {
  metricName?: string;
  labels: Partial<Record<string, string | number>>;
  /** Labels that several lines have in common, which prom-client then formats once. */
  sharedLabels?: Labels;
  value: number;
  exemplar?: Exemplar | undefined;
}

/** A registry's method that its types leave out. */
interface Writer {
  getMetricsAsString(metric: object): Promise<string>;
}

const writers: Partial<Record<Format, Promise<Writer>>> = {};
const NO_LABELS = {};

async function createWriter(format: Format): Promise<Writer> {
  const { Registry } = await import("prom-client");
  const registry = new Registry<RegistryContentType>();
  registry.setContentType(CONTENT_TYPES[format]);
  return registry as unknown as Writer;
}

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
  writers[format] ??= createWriter(format);
  const text = await (await writers[format]).getMetricsAsString(snapshot);
  return `${first ? text : text.slice(text.indexOf("\n", text.indexOf("\n") + 1) + 1)}\n`;
}
