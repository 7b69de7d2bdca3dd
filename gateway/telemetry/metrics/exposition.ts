/** Series as text. prom-client does the writing and the escaping, a slice of a family at a time. */
import {
  AggregatorRegistry,
  Counter,
  Gauge,
  type Metric,
  Registry,
  type RegistryContentType,
} from "prom-client";
import type { Description, Entry, Sample } from "./family.ts";
import type { Exemplar, HistogramSeries } from "./histogram.ts";

export const CONTENT_TYPES = {
  text: Registry.PROMETHEUS_CONTENT_TYPE,
  openmetrics: Registry.OPENMETRICS_CONTENT_TYPE,
};

export type Format = keyof typeof CONTENT_TYPES;

const HELP_AND_TYPE = /^# HELP [^\n]*\n# TYPE [^\n]*\n/;
const HEADING_LINES = 2;
const EOF = "# EOF\n";

interface HistogramSample {
  readonly metricName: string;
  readonly labels: Readonly<Record<string, string | number>>;
  readonly value: number;
  readonly exemplar?: Exemplar | undefined;
}

/** `first` is false for the later slices of a family, which repeat neither HELP nor TYPE. */
export async function render(
  format: Format,
  description: Description,
  slice: readonly Entry<Sample | HistogramSeries>[],
  first: boolean,
): Promise<string> {
  const text =
    description.type === "histogram"
      ? await histogramText(format, description, slice as Entry<HistogramSeries>[])
      : await textOf(registryOf(format, snapshot(description, slice as Entry<Sample>[])));
  return first ? text : text.replace(HELP_AND_TYPE, "");
}

/** A `Histogram` takes only single observations. Ready counts go in as a cluster's workers hand theirs over. */
async function histogramText(
  format: Format,
  { name, help, type }: Description,
  slice: Entry<HistogramSeries>[],
): Promise<string> {
  const values = slice.flatMap((entry) => samplesOf(name, entry));
  const registry = AggregatorRegistry.aggregate([[{ name, help, type, values, aggregator: "first" }]]);
  const text = await textOf(registry);
  if (format === "text" || values.every(({ exemplar }) => exemplar === undefined)) return text;
  // That way has no place for exemplars, the only thing in which a histogram's two formats differ.
  return text
    .split("\n")
    .map((line, index) => line + exemplarText(values[index - HEADING_LINES]?.exemplar))
    .join("\n");
}

function samplesOf(name: string, { labels, series }: Entry<HistogramSeries>): HistogramSample[] {
  const metricName = `${name}_bucket`;
  let total = 0;
  const buckets = series.counts.map((count, bucket): HistogramSample => {
    total += count;
    const le = series.bounds[bucket] ?? "+Inf";
    return { metricName, labels: { le, ...labels }, value: total, exemplar: series.exemplars[bucket] };
  });
  return [
    ...buckets,
    { metricName: `${name}_sum`, labels, value: series.sum },
    { metricName: `${name}_count`, labels, value: total },
  ];
}

function exemplarText(exemplar: Exemplar | undefined): string {
  if (exemplar === undefined) return "";
  const { traceId, spanId, value, time } = exemplar;
  return ` # {trace_id="${traceId}",span_id="${spanId}"} ${value} ${time / 1000}`;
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

function registryOf(format: Format, metric: Metric): Registry<RegistryContentType> {
  const registry = new Registry<RegistryContentType>();
  registry.setContentType(CONTENT_TYPES[format]);
  registry.registerMetric(metric);
  return registry;
}

async function textOf(registry: Registry<RegistryContentType>): Promise<string> {
  const text = await registry.metrics();
  return text.endsWith(EOF) ? text.slice(0, -EOF.length) : text;
}
