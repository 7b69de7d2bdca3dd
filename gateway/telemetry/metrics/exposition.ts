/** Series as text. prom-client does the writing and the escaping, a slice of a family at a time. */
import { Counter, Gauge, type Metric, Registry, type RegistryContentType } from "prom-client";
import type { Description, Entry, Labels, Sample } from "./family.ts";
import type { HistogramSeries } from "./histogram.ts";

export const CONTENT_TYPES = {
  text: Registry.PROMETHEUS_CONTENT_TYPE,
  openmetrics: Registry.OPENMETRICS_CONTENT_TYPE,
};

export type Format = keyof typeof CONTENT_TYPES;

const HELP_AND_TYPE = /^# HELP [^\n]*\n# TYPE [^\n]*\n/;
const EOF = "# EOF\n";

/** `first` is false for the later slices of a family, which repeat neither HELP nor TYPE. */
export async function render(
  format: Format,
  description: Description,
  slice: readonly Entry<Sample | HistogramSeries>[],
  first: boolean,
): Promise<string> {
  const texts = await Promise.all(
    description.type === "histogram"
      ? (slice as Entry<HistogramSeries>[]).map(({ labels, series }) => textOf(format, series.metric, labels))
      : [textOf(format, snapshot(description, slice as Entry<Sample>[]))],
  );
  return texts.map((text, index) => (first && index === 0 ? text : text.replace(HELP_AND_TYPE, ""))).join("");
}

/** A new metric for each scrape, also because writing OpenMetrics renames a counter for good. */
function snapshot({ type, name, help, labelNames }: Description, slice: Entry<Sample>[]): Metric {
  const settings = { name, help, labelNames, registers: [] };
  if (type === "counter") {
    const counter = new Counter(settings);
    for (const { labels, series } of slice) counter.inc(labels, series.value);
    return counter;
  }
  const gauge = new Gauge(settings);
  for (const { labels, series } of slice) gauge.set(labels, series.value);
  return gauge;
}

async function textOf(format: Format, metric: Metric, labels: Labels = {}): Promise<string> {
  const registry = new Registry<RegistryContentType>();
  registry.setContentType(CONTENT_TYPES[format]);
  registry.setDefaultLabels(labels);
  registry.registerMetric(metric);
  const text = await registry.metrics();
  return text.endsWith(EOF) ? text.slice(0, -EOF.length) : text;
}
