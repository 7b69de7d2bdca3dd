import { setImmediate as yieldToRequests } from "node:timers/promises";
import { type Config, NO_ROUTE } from "../../config/schema/index.ts";
import type { Upstreams } from "../../upstream/upstreams.ts";
import { type Format, render } from "./exposition.ts";
import { type Description, type Entry, Family, type Labels, type Sample } from "./family.ts";
import { HistogramSeries } from "./histogram.ts";

/** Seconds. */
const LATENCY_BOUNDS = [0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30];
/** A scrape hands the event loop back after this many lines. A request waits for a slice at each step. */
const LINES_PER_SLICE = 200;
/** The buckets with `+Inf`, the sum and the count. */
const LINES_PER_HISTOGRAM = LATENCY_BOUNDS.length + 3;

export interface Topology {
  config(): Config;
  readonly upstreams: Upstreams;
}

/**
 * All of a gateway's series. One with a `route`, `upstream`, `host` or `listener` label
 * lasts only as long as the config has what the label names.
 */
export class Metrics {
  readonly #topology: Topology;
  readonly #families: Family<Sample | HistogramSeries>[] = [];
  readonly #collectors: ((config: Config) => void)[] = [];

  constructor(topology: Topology) {
    this.#topology = topology;
  }

  counter(name: `${string}_total`, help: string, labelNames: string[] = []): Family<Sample> {
    return this.#add({ type: "counter", name, help, labelNames }, () => ({ value: 0 }));
  }

  gauge(name: string, help: string, labelNames: string[] = []): Family<Sample> {
    return this.#add({ type: "gauge", name, help, labelNames }, () => ({ value: 0 }));
  }

  histogram(
    name: string,
    help: string,
    labelNames: string[] = [],
    bounds = LATENCY_BOUNDS,
  ): Family<HistogramSeries> {
    return this.#add(
      { type: "histogram", name, help, labelNames },
      ({ name }) => new HistogramSeries(name, help, bounds),
    );
  }

  /** Runs before each scrape: to read gauges, and to create at zero the series that alerts read. */
  collect(collector: (config: Config) => void): void {
    this.#collectors.push(collector);
  }

  /** Every family, also those that have no series yet. */
  descriptions(): Description[] {
    return this.#families.map(({ description }) => description);
  }

  /** The exposition in pieces, with requests served between them. It lacks OpenMetrics' `# EOF`. */
  async *scrape(format: Format): AsyncGenerator<string> {
    for (const collector of this.#collectors) {
      collector(this.#topology.config());
      await yieldToRequests();
    }
    const exists = this.#existence();
    let lines = 0;
    for (const family of this.#families) {
      const { description } = family;
      let slice: Entry<Sample | HistogramSeries>[] = [];
      let first = true;
      for (const entry of family.sweep(exists)) {
        slice.push(entry);
        lines += description.type === "histogram" ? LINES_PER_HISTOGRAM : 1;
        if (lines < LINES_PER_SLICE) continue;
        yield await render(format, description, slice, first);
        await yieldToRequests();
        lines = 0;
        slice = [];
        first = false;
      }
      if (slice.length > 0) yield await render(format, description, slice, first);
    }
  }

  /** Keeps the series bounded when hosts come and go and nobody scrapes. */
  async prune(): Promise<void> {
    const exists = this.#existence();
    let seen = 0;
    for (const family of this.#families) {
      for (const _ of family.sweep(exists)) if (++seen % LINES_PER_SLICE === 0) await yieldToRequests();
    }
  }

  #add<Series extends Sample | HistogramSeries>(
    unprefixed: Description,
    create: (description: Description) => Series,
  ): Family<Series> {
    const description = { ...unprefixed, name: `weir_${unprefixed.name}` };
    const family = new Family(description, () => create(description));
    this.#families.push(family);
    return family;
  }

  #existence(): (labels: Labels) => boolean {
    const config = this.#topology.config();
    const routes = new Set([NO_ROUTE, ...config.routes.map(({ name }) => name)]);
    const listeners = new Set(config.listeners.map(({ name }) => name));
    const hosts = new Map(
      [...this.#topology.upstreams].map(({ name, hosts }) => [
        name,
        new Set(hosts.map(({ label }) => label)),
      ]),
    );
    return ({ route, listener, upstream, host }) =>
      // A reload during the sweep may have added what these sets lack.
      config !== this.#topology.config() ||
      ((!route || routes.has(route)) &&
        (listener === undefined || listeners.has(listener)) &&
        (upstream === undefined || hosts.has(upstream)) &&
        (host === undefined || hosts.get(upstream ?? "")?.has(host) === true));
  }
}
