/** Every view of the records, in the order in which they see each one. */

import type { Writable } from "node:stream";
import type { Config } from "../config/schema/index.ts";
import { every, type Timer } from "../core/clock.ts";
import type { CustomLogs } from "./logs/custom.ts";
import { Log } from "./logs/log.ts";
import type { LineSink } from "./logs/sink.ts";
import { observeAttempts } from "./metrics/attempts.ts";
import { observeAuth } from "./metrics/auth.ts";
import { observeChanges } from "./metrics/changes.ts";
import { observeCompression } from "./metrics/compression.ts";
import { observeDifferences } from "./metrics/differences.ts";
import type { Format } from "./metrics/exposition.ts";
import { observeFindings } from "./metrics/findings.ts";
import { observeLimits } from "./metrics/limits.ts";
import { observeMiddleware } from "./metrics/middleware.ts";
import { observeMirrors } from "./metrics/mirror.ts";
import { observeOverload } from "./metrics/overload.ts";
import { observeProcess, scrapeProcess } from "./metrics/process.ts";
import { observeRecovery } from "./metrics/recovery.ts";
import { Metrics } from "./metrics/registry.ts";
import { observeRequests } from "./metrics/requests.ts";
import { observeSplits } from "./metrics/splits.ts";
import { observeSuspects } from "./metrics/suspects.ts";
import { observeUpstreams } from "./metrics/upstreams.ts";
import type { Sources } from "./sources.ts";
import { withoutRepeats } from "./throttle.ts";
import { Tracing } from "./traces/tracing.ts";
import { Webhook } from "./webhook.ts";

const PRUNE_MS = 60_000;

export class Telemetry {
  readonly metrics: Metrics;
  readonly tracing: Tracing;
  readonly log: Log;
  readonly customLogs: CustomLogs;
  readonly #webhook: Webhook;
  readonly #timers: Timer[];

  constructor(
    config: Config,
    sources: Sources,
    customLogs: (stdout: LineSink) => CustomLogs,
    logStream?: Writable,
  ) {
    const { clock, records, upstreams } = sources;
    const metrics = new Metrics(config, sources);
    this.metrics = metrics;
    // Tracing goes first: exemplars and log lines say whether the trace was exported.
    this.tracing = new Tracing(sources);
    this.log = new Log(config, logStream, sources.random);
    this.customLogs = customLogs(this.log.sink);
    this.#webhook = new Webhook(clock, records.events, sources.diagnosis);

    const countRequest = observeRequests(metrics, records);
    const countAttempts = observeAttempts(metrics, records);
    observeUpstreams(metrics, records.events, upstreams);
    observeSuspects(metrics, upstreams, sources.clock);
    const countLimits = observeLimits(metrics, sources.limiters);
    const countAuth = observeAuth(metrics, sources);
    observeMirrors(metrics, records);
    observeDifferences(metrics, records, clock);
    const countRecovery = observeRecovery(metrics, sources);
    const countCompression = observeCompression(metrics);
    const countMiddleware = observeMiddleware(metrics);
    const countSplit = observeSplits(metrics, sources);
    observeOverload(metrics, sources);
    observeFindings(metrics, sources.diagnosis);
    observeChanges(metrics, records.events, upstreams);
    this.#observeItself(sources);
    records.exchanges.subscribe((exchange) => {
      countRequest(exchange);
      countAttempts(exchange);
      countLimits(exchange);
      countAuth(exchange);
      countRecovery(exchange);
      countSplit(exchange);
      countCompression(exchange);
      countMiddleware(exchange);
    });
    records.exchanges.subscribe((exchange) => {
      this.log.request(exchange);
      this.customLogs.write(exchange);
    });
    records.events.subscribe(
      withoutRepeats((event) => {
        this.log.event(event);
        this.#webhook.notify(event);
      }),
    );
    this.#timers = [observeProcess(metrics), every(clock, PRUNE_MS, () => void metrics.prune())];
  }

  /** Does what is slow or may fail; the returned function then switches over in one step. */
  async prepare(config: Config): Promise<() => void> {
    const commitTracing = await this.tracing.prepare(config.tracing);
    const commitLogs = await this.customLogs.prepare(config);
    const commitMetrics = await this.metrics.prepare(config);
    return () => {
      commitLogs();
      commitMetrics();
      commitTracing();
      this.log.configure(config);
      this.#webhook.configure(config.notify);
    };
  }

  async *scrape(format: Format): AsyncGenerator<string> {
    yield* this.metrics.scrape(format);
    yield* scrapeProcess(format);
    if (format === "openmetrics") yield "# EOF\n";
  }

  /** Flushes logs, spans and notices, each within a bounded time. */
  async close(): Promise<void> {
    for (const timer of this.#timers) timer.cancel();
    await Promise.all([this.tracing.close(), this.#webhook.close(), this.customLogs.close()]);
    // Last, since what the others lose is logged.
    await this.log.sink.close();
  }

  #observeItself({ records, heldBytes }: Sources): void {
    const { metrics } = this;
    const dropped = metrics.counter(
      "telemetry_dropped_total",
      "Log lines, spans and webhook notices that were lost.",
      ["signal"],
    );
    const traces = metrics.counter(
      "traces_total",
      "Traces that were sampled, kept although not sampled, or over the rate for keeping.",
      ["decision"],
    );
    const faults = metrics
      .counter("internal_errors_total", "Errors in weir itself, each logged with its stack.")
      .of();
    const held = metrics
      .gauge("held_bytes", "Body bytes held for retries, mirrors and the cache's clients.")
      .of();
    records.events.subscribe(({ type }) => {
      if (type === "fault") faults.value++;
    });
    metrics.collect(() => {
      dropped.of("logs").value = this.log.sink.dropped + this.customLogs.dropped;
      dropped.of("spans").value = this.tracing.losses.spans;
      dropped.of("webhook").value = this.#webhook.dropped;
      for (const [decision, count] of Object.entries(this.tracing.decisions))
        traces.of(decision).value = count;
      held.value = heldBytes.used;
    });
  }
}
