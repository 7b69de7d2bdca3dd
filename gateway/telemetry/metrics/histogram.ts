import type { Exchange } from "../../core/exchange.ts";

/** Seconds. */
export const FINE_BOUNDS = [
  0.001, 0.0025, 0.005, 0.01, 0.015, 0.025, 0.035, 0.05, 0.075, 0.1, 0.15, 0.25, 0.35, 0.5, 0.75, 1, 1.5, 2.5,
  5, 10, 30,
];
/** For the families that have the most series. */
export const COARSE_BOUNDS = [0.005, 0.025, 0.05, 0.075, 0.1, 0.25, 0.5, 1, 2.5, 10, 30];

export interface Exemplar {
  readonly traceId: string;
  readonly spanId: string;
  readonly value: number;
  /** Milliseconds since 1970. */
  readonly time: number;
}

export type SpanRef = Pick<Exemplar, "traceId" | "spanId">;

/** Only a trace that was exported can be opened, so only those become exemplars. */
export function exportedSpan({ trace }: Exchange, spanId = trace?.spanId): SpanRef | undefined {
  return trace?.exported && spanId !== undefined ? { traceId: trace.traceId, spanId } : undefined;
}

/** One series of a histogram, as plain counts. */
export class HistogramSeries {
  readonly bounds: readonly number[];
  /** Not cumulative. The last is for what exceeds every bound. */
  readonly counts: number[];
  /** The latest of each bucket. */
  readonly exemplars: (Exemplar | undefined)[] = [];
  sum = 0;

  constructor(bounds: readonly number[]) {
    this.bounds = bounds;
    this.counts = Array.from({ length: bounds.length + 1 }, () => 0);
  }

  /** An exemplar is dated now. Prometheus refuses one that is older than the last in its bucket. */
  observe(value: number, span?: SpanRef): void {
    const { bounds, counts } = this;
    let bucket = 0;
    while (bucket < bounds.length && value > (bounds[bucket] as number)) bucket++;
    (counts[bucket] as number)++;
    this.sum += value;
    if (span !== undefined) this.exemplars[bucket] = { ...span, value, time: Date.now() };
  }
}
