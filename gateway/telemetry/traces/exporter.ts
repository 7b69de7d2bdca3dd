/** Like `tracer.ts`, this is loaded only when tracing is on, and the OpenTelemetry SDK with it. */
import {
  type Attributes,
  createTraceState,
  ROOT_CONTEXT,
  SpanKind,
  SpanStatusCode,
  TraceFlags,
  type Tracer,
  trace,
} from "@opentelemetry/api";
import { OTLPTraceExporter as JsonExporter } from "@opentelemetry/exporter-trace-otlp-http";
import { OTLPTraceExporter as ProtobufExporter } from "@opentelemetry/exporter-trace-otlp-proto";
import { core, resources, tracing } from "@opentelemetry/sdk-node";
import type { Events } from "../../core/events.ts";
import type { Exchange } from "../../core/exchange.ts";
import { getHeader } from "../../core/headers.ts";
import { reasonOf } from "../destination.ts";
import { type RejectionWatch, watchRejections } from "./partial-success.ts";
import type { ExportSettings } from "./settings.ts";
import type { SpanPlan } from "./spans.ts";

const KINDS = { server: SpanKind.SERVER, client: SpanKind.CLIENT, internal: SpanKind.INTERNAL };
const FLUSH_MS = 2000;

type ExporterOptions = NonNullable<ConstructorParameters<typeof JsonExporter>[0]>;

/** The SDK leaves out a span's undefined attributes, but exports an event's as empty. */
function withValues(attributes: Attributes = {}): Attributes {
  return Object.fromEntries(Object.entries(attributes).filter(([, value]) => value !== undefined));
}

/**
 * Writes finished spans through a provider of its own. `NodeSDK` would register a global one, which
 * belongs to the program that embeds weir and could not be replaced on a reload.
 */
export class SpanExporter {
  /** False from a failed export until one succeeds. */
  reachable = true;
  readonly #provider: tracing.BasicTracerProvider;
  readonly #tracer: Tracer;
  readonly #losses: { spans: number };
  readonly #rejections: RejectionWatch;
  readonly #capacity: number;
  #queued = 0;
  #next = { traceId: "", spanId: "" };

  constructor(settings: ExportSettings, losses: { spans: number }, events: Events) {
    const { url, headers, serviceName, protobuf } = settings;
    const lose = (spans: number, error: string): void => {
      losses.spans += spans;
      events.emit({ type: "export_failed", signal: "spans", error });
    };
    this.#losses = losses;
    this.#capacity = settings.maxQueuedSpans;
    this.#rejections = watchRejections(protobuf, (spans) => lose(spans, `it rejected ${spans} of a batch`));
    const otlp = new (protobuf ? ProtobufExporter : JsonExporter)({
      url,
      headers,
      compression: settings.compression as ExporterOptions["compression"],
      timeoutMillis: settings.requestTimeoutMs,
      userAgent: this.#rejections.userAgent,
    });
    const counting: tracing.SpanExporter = {
      export: (spans, done) => {
        this.#queued -= spans.length;
        otlp.export(spans, (result) => {
          this.reachable = result.code === core.ExportResultCode.SUCCESS;
          if (!this.reachable) lose(spans.length, reasonOf(result.error));
          done(result);
        });
      },
      shutdown: () => otlp.shutdown(),
    };
    this.#provider = new tracing.BasicTracerProvider({
      resource: resources
        .defaultResource()
        .merge(resources.resourceFromAttributes({ "service.name": "weir" }))
        .merge(resources.detectResources({ detectors: [resources.hostDetector, resources.envDetector] }))
        .merge(
          resources.resourceFromAttributes(serviceName === undefined ? {} : { "service.name": serviceName }),
        ),
      // The choice has been made by the time that a span gets here.
      sampler: new tracing.AlwaysOnSampler(),
      idGenerator: { generateTraceId: () => this.#next.traceId, generateSpanId: () => this.#next.spanId },
      spanLimits: { attributeValueLengthLimit: settings.maxValueLength },
      spanProcessors: [
        new tracing.BatchSpanProcessor(counting, {
          maxQueueSize: this.#capacity,
          maxExportBatchSize: settings.maxBatchSpans,
          scheduledDelayMillis: settings.delayMs,
          exportTimeoutMillis: settings.batchTimeoutMs,
        }),
      ],
    });
    this.#tracer = this.#provider.getTracer("weir");
  }

  /** Queues all of the spans or none. The SDK would drop the overflow without a count. */
  write(exchange: Exchange, traceId: string, plans: readonly SpanPlan[]): boolean {
    if (this.#queued + plans.length > this.#capacity) {
      this.#losses.spans += plans.length;
      return false;
    }
    this.#queued += plans.length;
    const timeOf = (at: number) => core.millisToHrTime(exchange.time + at - exchange.startedAt);
    const state = getHeader(exchange.headers, "tracestate");
    const traceState = state === undefined ? undefined : createTraceState(state);

    for (const {
      name,
      kind,
      spanId,
      parentSpanId,
      startedAt,
      endedAt,
      failed,
      attributes,
      events,
    } of plans) {
      const parent = parentSpanId && {
        traceId,
        spanId: parentSpanId,
        traceFlags: TraceFlags.SAMPLED,
        traceState,
        isRemote: kind === "server",
      };
      this.#next = { traceId, spanId };
      const context = parent ? trace.setSpanContext(ROOT_CONTEXT, parent) : ROOT_CONTEXT;
      const span = this.#tracer.startSpan(
        name,
        { kind: KINDS[kind], attributes, startTime: timeOf(startedAt) },
        context,
      );
      for (const event of events) span.addEvent(event.name, withValues(event.attributes), timeOf(event.at));
      if (failed) span.setStatus({ code: SpanStatusCode.ERROR });
      span.end(timeOf(endedAt));
    }
    return true;
  }

  /** A dead collector must not hold up a shutdown. What fails here is already counted. */
  async close(): Promise<void> {
    await core.callWithTimeout(this.#provider.shutdown(), FLUSH_MS).catch(() => {});
    this.#rejections.stop();
  }
}
