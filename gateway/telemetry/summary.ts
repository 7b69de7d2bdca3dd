/** An exchange as plain JSON with no secrets in it: the access log's line, and the tap's. */
import type { Cause } from "../core/causes.ts";
import type { Attempt, Exchange, MiddlewareRun } from "../core/exchange.ts";
import { getHeader } from "../core/headers.ts";
import { redactTarget } from "../core/redact.ts";
import { traceIdOf } from "../core/trace-context.ts";

/** Milliseconds. `start_ms` counts from the start of the request, the others from the attempt's. */
export interface AttemptSummary
  extends Pick<Attempt, "kind" | "upstream" | "host" | "status" | "cause" | "detail" | "retry"> {
  grpc_status: number | undefined;
  probe: true | undefined;
  ejected: true | undefined;
  start_ms: number | undefined;
  /** Before its start. */
  queue_ms: number | undefined;
  connect_ms: number | undefined;
  /** The part of `connect_ms` that was a TLS handshake. */
  tls_ms: number | undefined;
  headers_ms: number | undefined;
  duration_ms: number | undefined;
}

export interface Summary
  extends Pick<
    Exchange,
    | "method"
    | "authority"
    | "client"
    | "principal"
    | "status"
    | "route"
    | "upstream"
    | "limits"
    | "mirrors"
    | "cache"
    | "fallback"
    | "credentials"
    | "fault"
  > {
  request_id: string;
  trace_id: string | undefined;
  /** Whether the trace was exported. */
  traced: true | undefined;
  path: string;
  grpc_status: number | undefined;
  cause: Cause | undefined;
  auth_reason: string | undefined;
  host: string | undefined;
  duration_ms: number | undefined;
  headers_ms: number | undefined;
  bytes_in: number;
  bytes_out: number;
  compression: string | undefined;
  middleware: MiddlewareRun | undefined;
  user_agent: string | undefined;
  attempts: AttemptSummary[];
}

function between(from: number, to: number | undefined): number | undefined {
  return to === undefined ? undefined : Math.round((to - from) * 100) / 100;
}

function summarizeAttempt(attempt: Attempt, origin: number): AttemptSummary {
  const { startedAt } = attempt;
  return {
    kind: attempt.kind,
    upstream: attempt.upstream,
    host: attempt.host,
    status: attempt.status,
    grpc_status: attempt.grpcStatus,
    cause: attempt.cause,
    detail: attempt.detail,
    probe: attempt.probe || undefined,
    ejected: attempt.ejected || undefined,
    retry: attempt.retry,
    start_ms: between(origin, startedAt),
    queue_ms: between(0, attempt.queuedMs || undefined),
    connect_ms: between(startedAt, attempt.connectedAt),
    tls_ms: between(0, attempt.tlsMs),
    headers_ms: between(startedAt, attempt.answeredAt),
    duration_ms: between(startedAt, attempt.endedAt),
  };
}

export function summarize(exchange: Exchange): Summary {
  const { startedAt, attempts, limits } = exchange;
  return {
    request_id: exchange.id,
    trace_id: traceIdOf(exchange),
    traced: exchange.trace?.exported || undefined,
    method: exchange.method,
    authority: exchange.authority,
    path: redactTarget(exchange.target),
    status: exchange.status,
    grpc_status: exchange.grpc?.status,
    cause: exchange.cause,
    auth_reason: exchange.auth?.reason,
    route: exchange.route,
    upstream: exchange.upstream,
    host: (exchange.answeredBy ?? attempts.at(-1))?.host,
    duration_ms: between(startedAt, exchange.endedAt),
    headers_ms: between(startedAt, exchange.answeredAt),
    bytes_in: exchange.bytesIn,
    bytes_out: exchange.bytesOut,
    compression: exchange.compression?.result,
    middleware: exchange.middleware && {
      ...exchange.middleware,
      ms: between(0, exchange.middleware.ms) ?? 0,
    },
    client: exchange.client,
    principal: exchange.principal,
    user_agent: getHeader(exchange.headers, "user-agent"),
    attempts: attempts.map((attempt) => summarizeAttempt(attempt, startedAt)),
    limits: limits?.some(({ result }) => result !== "admitted") ? limits : undefined,
    mirrors: exchange.mirrors,
    cache: exchange.cache,
    fallback: exchange.fallback,
    credentials: exchange.credentials,
    fault: exchange.fault,
  };
}
