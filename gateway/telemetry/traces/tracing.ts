import type { TracingConfig } from "../../config/schema/telemetry.ts";
import { type Exchange, hasFailed } from "../../core/exchange.ts";
import type { Trace, Tracer } from "../../core/trace-context.ts";
import { Buckets } from "../../policies/rate-limit/buckets.ts";
import type { Sources } from "../sources.ts";
import type { SpanExporter } from "./exporter.ts";
import { settingsOf } from "./settings.ts";
import { attemptSpans, copySpans, requestSpans, type SpanPlan } from "./spans.ts";
import { Variables } from "./variables.ts";

interface Active {
  readonly exporter: SpanExporter;
  /** The export settings as text, to tell whether a reload changes them. */
  readonly identity: string;
  readonly slowMs: number;
  readonly keeps: Buckets | undefined;
}

/**
 * Decides which requests become traces. Spans are written from the finished exchange, so a request
 * that is not exported costs only its ids, and one that went badly can be kept after the fact.
 */
export class Tracing {
  /** Undefined while tracing is off. */
  tracer: Tracer | undefined;
  readonly losses = { spans: 0 };
  readonly decisions = { sampled: 0, kept: 0, over_rate: 0 };
  readonly #sources: Sources;
  #active: Active | undefined;
  /** Background work that ended before its request did. */
  readonly #early = new WeakMap<Exchange, ((trace: Trace) => SpanPlan[])[]>();
  readonly #written = new WeakSet<Exchange>();

  constructor(sources: Sources) {
    const { exchanges, copies, backgroundFetches } = sources.records;
    this.#sources = sources;
    exchanges.subscribe((exchange) => this.#onExchange(exchange));
    copies.subscribe((copy) => this.#onBackground(copy.exchange, (trace) => copySpans(copy, trace)));
    backgroundFetches.subscribe(({ exchange, method, attempts }) =>
      this.#onBackground(exchange, (trace) =>
        attemptSpans(method ? { ...exchange, method, grpc: undefined } : exchange, trace, attempts),
      ),
    );
  }

  async prepare(config: TracingConfig | null): Promise<() => void> {
    const { events } = this.#sources.records;
    const variables = new Variables();
    const settings = config === null ? undefined : settingsOf(config, variables);
    for (const ignored of variables.ignored) events.emit({ type: "variable_ignored", ...ignored });
    if (config === null || settings === undefined) return () => this.#switchTo(undefined, undefined);
    const { SpanExporter } = await import("./exporter.ts");
    const { SdkTracer } = await import("./tracer.ts");
    const tracer = new SdkTracer(settings.sampling, settings.propagators);
    return () => {
      const identity = JSON.stringify(settings.export);
      const exporter =
        this.#active?.identity === identity
          ? this.#active.exporter
          : new SpanExporter(settings.export, this.losses, events);
      const rate = config.keep_per_second;
      const keeps = rate === 0 ? undefined : new Buckets({ intervalMs: 1000 / rate, burst: rate }, 1);
      this.#switchTo({ exporter, identity, slowMs: config.slow, keeps }, tracer);
    };
  }

  async close(): Promise<void> {
    await this.#active?.exporter.close();
  }

  #switchTo(active: Active | undefined, tracer: Tracer | undefined): void {
    if (this.#active?.exporter !== active?.exporter) void this.#active?.exporter.close();
    this.#active = active;
    this.tracer = tracer;
  }

  #onExchange(exchange: Exchange): void {
    const { trace } = exchange;
    const active = this.#active;
    if (active === undefined || trace === undefined) return;
    const reason = trace.sampled ? "sampled" : reasonToKeep(exchange, active.slowMs);
    if (reason === undefined) return;
    // The request that put a host out is the one that its alert leads to, so it is never rationed.
    if (reason !== "sampled" && reason !== "ejection" && !this.#mayKeep(active.keeps)) {
      this.decisions.over_rate++;
      return;
    }
    this.decisions[reason === "sampled" ? "sampled" : "kept"]++;
    const spans = [
      ...requestSpans(exchange, trace, reason),
      ...(this.#early.get(exchange) ?? []).flatMap((plan) => plan(trace)),
    ];
    if (!active.exporter.write(exchange, trace.traceId, spans)) return;
    this.#written.add(exchange);
    trace.exported = active.exporter.reachable;
  }

  #onBackground(record: Exchange, plan: (trace: Trace) => SpanPlan[]): void {
    const exchange = record.behalfOf ?? record;
    const { trace } = exchange;
    if (trace === undefined) return;
    if (exchange.endedAt === undefined)
      this.#early.set(exchange, [...(this.#early.get(exchange) ?? []), plan]);
    else if (this.#written.has(exchange)) this.#active?.exporter.write(exchange, trace.traceId, plan(trace));
  }

  #mayKeep(keeps: Buckets | undefined): boolean {
    const now = this.#sources.clock.now();
    if (keeps === undefined || keeps.level("", now).tokens === 0) return false;
    keeps.take("", now);
    return true;
  }
}

function reasonToKeep(
  exchange: Exchange,
  slowMs: number,
): "ejection" | "failed" | "retried" | "slow" | undefined {
  const { attempts, startedAt } = exchange;
  if (attempts.some(({ ejected }) => ejected)) return "ejection";
  if (hasFailed(exchange) || exchange.fallback !== undefined) return "failed";
  if (attempts.length > 1) return "retried";
  const waitedMs = (exchange.answeredAt ?? exchange.endedAt ?? startedAt) - startedAt;
  return slowMs > 0 && waitedMs >= slowMs ? "slow" : undefined;
}
