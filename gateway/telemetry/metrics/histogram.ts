import { Histogram } from "prom-client";

export type Exemplar = { readonly trace_id: string; readonly span_id: string };

/**
 * One series of a histogram. Each is a prom-client metric of its own with no labels, so an
 * observation builds no key and a scrape can pause between two. The labels are added at the scrape.
 */
export class HistogramSeries {
  readonly metric: Histogram;

  constructor(name: string, help: string, buckets: number[]) {
    this.metric = new Histogram({ name, help, buckets, enableExemplars: true, registers: [] });
  }

  /** An exemplar is dated now. Prometheus refuses one that is older than the last in its bucket. */
  observe(value: number, exemplarLabels?: Exemplar): void {
    this.metric.observe({ value, exemplarLabels });
  }
}
