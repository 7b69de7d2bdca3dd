/** What a request's path knows of tracing. `telemetry/traces/` implements it, and is loaded only when tracing is on. */
import { getHeader, type HeaderList } from "./headers.ts";

export interface Tracer {
  /** Continues the trace that the headers name, or starts one. */
  join(headers: HeaderList): Trace;
}

/** Ids are drawn up front, so that spans can be written after the fact. */
export interface Trace {
  readonly traceId: string;
  readonly parentSpanId: string | undefined;
  /** weir's server span. */
  readonly spanId: string;
  readonly sampled: boolean;
  exported: boolean;
  newSpanId(): string;
  /** Tells an upstream that `spanId` is its parent. */
  inject(headers: HeaderList, spanId: string): void;
}

const TRACEPARENT =
  /^(?!ff)[\da-f]{2}-(?!0{32})([\da-f]{32})-(?!0{16})[\da-f]{16}-[\da-f]{2}(?:$|(?<!^00.*)-[^,]*$)/;

/** While tracing is off, the caller's `traceparent` passes through untouched, and only a view reads it. */
export function traceIdOf(request: { trace: Trace | undefined; headers: HeaderList }): string | undefined {
  if (request.trace !== undefined) return request.trace.traceId;
  const header = getHeader(request.headers, "traceparent");
  return header === undefined ? undefined : TRACEPARENT.exec(header)?.[1];
}
