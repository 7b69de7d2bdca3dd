import { setImmediate as yieldToRequests } from "node:timers/promises";
import { type Config, NO_ROUTE } from "../../config/schema/index.ts";
import type { RouteConfig } from "../../config/schema/route.ts";
import { inSlices } from "../../core/slices.ts";
import type { Names } from "../../routing/names/names.ts";
import type { Upstreams } from "../../upstream/upstreams.ts";
import { type Format, render } from "./exposition.ts";
import { type Description, type Entry, Family, type Labels, type Sample } from "./family.ts";
import { FINE_BOUNDS, HistogramSeries } from "./histogram.ts";
import { Memo } from "./memo.ts";

/** A scrape hands the event loop back after this many lines. A request waits for a slice at each step. */
const LINES_PER_SLICE = 200;

export interface Topology {
  readonly upstreams: Upstreams;
  readonly names: Names;
}

/**
 * All of a gateway's series. One with a `route`, `upstream`, `host`, `listener`, `endpoint` or `caller`
 * label lasts only as long as the gateway has what the label names.
 */
export class Metrics {
  readonly #topology: Topology;
  readonly #families: Family<Sample | HistogramSeries>[] = [];
  readonly #collectors: ((config: Config) => void)[] = [];
  readonly #memos: { clear(): void }[] = [];
  #config: Config;
  #routes: ReadonlyMap<string, RouteConfig> = new Map();

  constructor(config: Config, topology: Topology) {
    this.#config = config;
    this.#topology = topology;
  }

  /** Changes nothing; the returned function switches over in one step. */
  async prepare(config: Config): Promise<() => void> {
    const routes = new Map<string, RouteConfig>();
    await inSlices(config.routes, (route) => routes.set(route.name, route));
    return () => {
      this.#config = config;
      this.#routes = routes;
      this.#clearMemos();
    };
  }

  route(name: string): RouteConfig | undefined {
    return this.#routes.get(name);
  }

  /** Keeps series at hand for the request's path. It starts anew when the config changes or any series goes. */
  memo<Value>(resolve: (name: string) => Value): Memo<string, Value> {
    const memo = new Memo(resolve);
    this.#memos.push(memo);
    return memo;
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
    bounds = FINE_BOUNDS,
  ): Family<HistogramSeries> {
    return this.#add({ type: "histogram", name, help, labelNames }, () => new HistogramSeries(bounds));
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
      collector(this.#config);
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
        // A histogram has its sum and its count too.
        lines += entry.series instanceof HistogramSeries ? entry.series.counts.length + 2 : 1;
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
    create: () => Series,
  ): Family<Series> {
    const description = { ...unprefixed, name: `weir_${unprefixed.name}` };
    const family = new Family(description, create, () => this.#clearMemos());
    this.#families.push(family);
    return family;
  }

  #clearMemos(): void {
    for (const memo of this.#memos) memo.clear();
  }

  #existence(): (labels: Labels) => boolean {
    const config = this.#config;
    const { names, upstreams } = this.#topology;
    const listeners = new Set(config.listeners.map(({ name }) => name));
    const hosts = new Map(
      [...upstreams].map(({ name, hosts }) => [name, new Set(hosts.map(({ label }) => label))]),
    );
    return ({ route, listener, upstream, host, endpoint, caller }) =>
      // A reload during the sweep may have added what these sets lack.
      config !== this.#config ||
      ((!route || route === NO_ROUTE || this.#routes.has(route)) &&
        // An upstream's endpoint is a breaker, which may outlast the name.
        (endpoint === undefined || upstream !== undefined || names.hasEndpoint(route, endpoint)) &&
        (caller === undefined || names.hasCaller(route, caller)) &&
        (listener === undefined || listeners.has(listener)) &&
        (upstream === undefined || hosts.has(upstream)) &&
        (host === undefined || hosts.get(upstream ?? "")?.has(host) === true));
  }
}
