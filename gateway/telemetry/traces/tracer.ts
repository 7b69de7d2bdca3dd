/** Joins each request to a trace, with the SDK's propagators and samplers. */
import {
  type Context,
  isSpanContextValid,
  ROOT_CONTEXT,
  type SpanContext,
  SpanKind,
  type TextMapGetter,
  type TextMapPropagator,
  type TextMapSetter,
  TraceFlags,
  trace,
} from "@opentelemetry/api";
import { B3InjectEncoding, B3Propagator } from "@opentelemetry/propagator-b3";
import { JaegerPropagator } from "@opentelemetry/propagator-jaeger";
import { core, tracing } from "@opentelemetry/sdk-node";
import { getHeader, type HeaderList, removeHeader } from "../../core/headers.ts";
import type { Trace, Tracer } from "../../core/trace-context.ts";
import type { PropagatorName, Sampling } from "./settings.ts";

/** W3C's promise that the trace id is random. It holds for every hop of the trace. */
const RANDOM_FLAG = 0x02;

const PROPAGATORS: Record<PropagatorName, () => TextMapPropagator> = {
  tracecontext: () => new core.W3CTraceContextPropagator(),
  b3: () => new B3Propagator(),
  b3multi: () => new B3Propagator({ injectEncoding: B3InjectEncoding.MULTI_HEADER }),
  jaeger: () => new JaegerPropagator(),
};

/** weir adds nothing to `tracestate` or to baggage. Hidden from the propagators, both pass through as they came. */
const GETTER: TextMapGetter<HeaderList> = {
  get: (headers, name) => (name === "tracestate" ? undefined : getHeader(headers, name)),
  keys: () => [],
};
const SETTER: TextMapSetter<HeaderList> = { set: (headers, name, value) => void headers.push(name, value) };

const ids = new tracing.RandomIdGenerator();

export class SdkTracer implements Tracer {
  readonly #sampler: tracing.Sampler;
  readonly #propagator: TextMapPropagator;
  /** Headers that describe the caller's span, and so do not go on. */
  readonly #replaced: readonly string[];
  readonly #usesTraceState: boolean;

  constructor({ ratio, parentBased }: Sampling, propagators: readonly PropagatorName[]) {
    const root = new tracing.TraceIdRatioBasedSampler(ratio);
    this.#sampler = parentBased ? new tracing.ParentBasedSampler({ root }) : root;
    this.#propagator = new core.CompositePropagator({
      propagators: propagators.map((name) => PROPAGATORS[name]()),
    });
    const replaced = new Set(this.#propagator.fields());
    replaced.delete("tracestate");
    // An upstream would prefer the caller's `b3` to the `x-b3-*` that name weir's span.
    if (propagators.includes("b3multi")) replaced.add("b3");
    this.#replaced = [...replaced];
    this.#usesTraceState = propagators.includes("tracecontext");
  }

  join(headers: HeaderList): Trace {
    const extracted = this.#propagator.extract(ROOT_CONTEXT, headers, GETTER);
    const named = trace.getSpanContext(extracted);
    const parent = named !== undefined && isSpanContextValid(named) ? named : undefined;
    // Vendors' state belongs to the trace that it came with.
    if (parent === undefined && this.#usesTraceState) removeHeader(headers, "tracestate");
    const traceId = parent?.traceId.toLowerCase() ?? ids.generateTraceId();
    const { decision } = this.#sampler.shouldSample(extracted, traceId, "", SpanKind.SERVER, {}, []);
    const sampled = decision === tracing.SamplingDecision.RECORD_AND_SAMPLED;
    return new JoinedTrace(this, extracted, parent, traceId, sampled);
  }

  inject(context: Context, headers: HeaderList): void {
    for (const name of this.#replaced) removeHeader(headers, name);
    this.#propagator.inject(context, headers, SETTER);
  }
}

class JoinedTrace implements Trace {
  readonly traceId: string;
  readonly parentSpanId: string | undefined;
  readonly spanId = ids.generateSpanId();
  readonly sampled: boolean;
  exported = false;
  readonly #tracer: SdkTracer;
  /** May hold more than the parent, such as B3's debug flag. */
  readonly #context: Context;
  readonly #flags: number;

  constructor(
    tracer: SdkTracer,
    context: Context,
    parent: SpanContext | undefined,
    traceId: string,
    sampled: boolean,
  ) {
    this.traceId = traceId;
    this.parentSpanId = parent?.spanId.toLowerCase();
    this.sampled = sampled;
    this.#tracer = tracer;
    this.#context = context;
    this.#flags =
      ((parent?.traceFlags ?? 0) & RANDOM_FLAG) | (sampled ? TraceFlags.SAMPLED : TraceFlags.NONE);
  }

  newSpanId(): string {
    return ids.generateSpanId();
  }

  inject(headers: HeaderList, spanId: string): void {
    const span = { traceId: this.traceId, spanId, traceFlags: this.#flags };
    this.#tracer.inject(trace.setSpanContext(this.#context, span), headers);
  }
}
