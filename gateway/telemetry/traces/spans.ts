/** An exchange as spans, by OpenTelemetry's HTTP conventions. Plain data: the SDK is not loaded here. */

import type { Attributes } from "@opentelemetry/api";
import { CAUSES } from "../../core/causes.ts";
import { type Attempt, type Copy, type Exchange, hasFailed } from "../../core/exchange.ts";
import { grpcStatusName } from "../../core/grpc.ts";
import { getHeader } from "../../core/headers.ts";
import { phasesOf } from "../../core/phases.ts";
import { redactTarget } from "../../core/redact.ts";
import type { Trace } from "../../core/trace-context.ts";
import { splitAuthority } from "../../routing/hosts.ts";
import { splitTarget } from "../../routing/paths.ts";

/** Times are monotonic, as in the exchange. */
export interface SpanEvent {
  readonly name: string;
  readonly at: number;
  readonly attributes?: Attributes;
}

export interface SpanPlan {
  readonly name: string;
  readonly kind: "server" | "client" | "internal";
  readonly spanId: string;
  readonly parentSpanId: string | undefined;
  readonly startedAt: number;
  readonly endedAt: number;
  readonly failed: boolean;
  readonly attributes: Attributes;
  readonly events: readonly SpanEvent[];
}

const KNOWN_METHODS = new Set([
  "GET",
  "HEAD",
  "POST",
  "PUT",
  "DELETE",
  "CONNECT",
  "OPTIONS",
  "TRACE",
  "PATCH",
  "QUERY",
]);

function verb({ method }: Exchange): { name: string; attributes: Attributes } {
  if (KNOWN_METHODS.has(method)) return { name: method, attributes: { "http.request.method": method } };
  return {
    name: "HTTP",
    attributes: { "http.request.method": "_OTHER", "http.request.method_original": method },
  };
}

function errorType(
  cause: string | undefined,
  status: number | undefined,
  grpcStatus: number | undefined,
): string {
  if (cause !== undefined && cause !== "upstream_error") return cause;
  return grpcStatus ? grpcStatusName(grpcStatus) : String(status);
}

export function requestSpans(exchange: Exchange, trace: Trace, keptBecause: string): SpanPlan[] {
  const { route, connection, startedAt, cause, status } = exchange;
  const { name, attributes } = verb(exchange);
  const { path, query } = splitTarget(redactTarget(exchange.target));
  const { hostname, port } = splitAuthority(exchange.authority);
  const failed = hasFailed(exchange);
  const server: SpanPlan = {
    name: route === undefined ? name : `${name} ${route}`,
    kind: "server",
    spanId: trace.spanId,
    parentSpanId: trace.parentSpanId,
    startedAt,
    endedAt: exchange.endedAt ?? startedAt,
    failed,
    attributes: {
      // First, so that none can pass for one of weir's.
      ...exchange.middleware?.attributes,
      ...attributes,
      "url.path": path,
      "url.query": query.slice(1) || undefined,
      "url.scheme": exchange.scheme,
      "http.route": route,
      "http.response.status_code": exchange.answeredAt === undefined ? undefined : status,
      "rpc.system": exchange.grpc && "grpc",
      "rpc.grpc.status_code": exchange.grpc?.status,
      "error.type": failed ? errorType(cause, status, exchange.grpc?.status) : undefined,
      "client.address": exchange.client,
      "server.address": hostname || undefined,
      "server.port": Number(port) || undefined,
      "network.peer.address": connection.peer,
      "network.peer.port": connection.peerPort || undefined,
      "network.protocol.version": exchange.httpVersion,
      "user_agent.original": getHeader(exchange.headers, "user-agent"),
      "weir.request_id": exchange.id,
      "weir.upstream": exchange.upstream,
      "weir.cause": cause,
      "weir.kept": keptBecause,
      "weir.middleware": exchange.middleware?.result,
      "weir.compression": exchange.compression?.result,
      "weir.principal": exchange.principal,
      "weir.auth": exchange.auth?.method,
      "weir.auth.reason": exchange.auth?.reason,
    },
    events: decisions(exchange),
  };
  return [server, ...attemptSpans(exchange, trace, exchange.attempts)];
}

export function attemptSpans(
  exchange: Exchange,
  trace: Trace,
  attempts: readonly Attempt[],
  parentSpanId = trace.spanId,
): SpanPlan[] {
  const { name, attributes } = verb(exchange);
  return attempts.map((attempt, index) => {
    const { status, grpcStatus, cause, startedAt, connectedAt, answeredAt } = attempt;
    const socketPath = attempt.host.startsWith("unix:/") ? attempt.host.slice("unix:".length) : undefined;
    const authority = socketPath === undefined ? attempt.host : "localhost";
    const { hostname, port } = splitAuthority(authority);
    const address = socketPath ?? hostname.replace(/^\[|\]$/g, "");
    // An attempt that was called off on purpose did not fail.
    const calledOff =
      cause === "abandoned" ||
      cause === "cancelled" ||
      (cause !== undefined && CAUSES[cause].fault === "client");
    const failed = (status ?? 0) >= 400 || (grpcStatus ?? 0) > 0 || (cause !== undefined && !calledOff);
    return {
      name,
      kind: "client",
      spanId: attempt.spanId ?? trace.newSpanId(),
      parentSpanId,
      startedAt,
      endedAt: attempt.endedAt ?? exchange.endedAt ?? startedAt,
      failed,
      attributes: {
        ...attributes,
        "url.full": `${attempt.scheme}://${authority}${redactTarget(attempt.target)}`,
        "server.address": address,
        "server.port": Number(port) || undefined,
        "network.peer.address": address,
        "network.peer.port": Number(port) || undefined,
        "network.transport": socketPath && "unix",
        "http.response.status_code": status,
        "http.request.resend_count": index || undefined,
        "rpc.system": exchange.grpc && "grpc",
        "rpc.grpc.status_code": grpcStatus,
        "error.type": failed ? errorType(cause, status, grpcStatus) : undefined,
        "weir.upstream": attempt.upstream,
        "weir.host": attempt.host,
        "weir.attempt": attempt.kind,
        "weir.probe": attempt.probe || undefined,
        "weir.cause": cause,
        "weir.detail": attempt.detail,
        ...phaseAttributes(attempt),
      },
      events: [
        ...(connectedAt === undefined ? [] : [{ name: "connected", at: connectedAt }]),
        ...(answeredAt === undefined ? [] : [{ name: "response headers", at: answeredAt }]),
      ],
    };
  });
}

function phaseAttributes(attempt: Attempt): Record<string, number | undefined> {
  return Object.fromEntries(
    Object.entries(phasesOf(attempt)).map(([phase, ms]) => [`weir.phase.${phase}_ms`, ms]),
  );
}

export function copySpans({ exchange, upstream, result, attempts }: Copy, trace: Trace): SpanPlan[] {
  const startedAt = attempts[0]?.startedAt ?? exchange.startedAt;
  const mirror: SpanPlan = {
    name: `mirror ${upstream}`,
    kind: "internal",
    spanId: trace.newSpanId(),
    parentSpanId: trace.spanId,
    startedAt,
    endedAt: attempts.at(-1)?.endedAt ?? startedAt,
    failed: result === "failed",
    attributes: { "weir.upstream": upstream, "weir.mirror.result": result },
    events: [],
  };
  return [mirror, ...attemptSpans(exchange, trace, attempts, mirror.spanId)];
}

/** Why the request went as it did. */
function decisions(exchange: Exchange): SpanEvent[] {
  const { startedAt, cache, fallback, credentials, fault } = exchange;
  const answeredAt = exchange.answeredAt ?? exchange.endedAt ?? startedAt;
  const events: SpanEvent[] = [];
  const add = (name: string, at: number, attributes?: Attributes): void =>
    void events.push({ name, at, attributes });

  for (const { limit, result } of exchange.limits ?? []) {
    if (result !== "admitted")
      add("limited", startedAt, { "weir.limit": limit, "weir.dry_run": result === "would_refuse" });
  }
  if (fault !== undefined) add("fault injected", startedAt, { "weir.fault": fault });
  if (cache !== undefined) add(`cache ${cache}`, startedAt);
  if (credentials !== undefined)
    add(credentials === "waited" ? "waited for token" : "token refreshed", answeredAt);
  for (const attempt of exchange.attempts) {
    const at = attempt.answeredAt ?? attempt.endedAt ?? answeredAt;
    const facts = {
      "weir.host": attempt.host,
      "weir.cause": attempt.cause,
      "http.response.status_code": attempt.status,
    };
    if (attempt.kind === "hedge")
      add("hedged", attempt.startedAt, {
        "weir.host": attempt.host,
        "weir.won": attempt === exchange.answeredBy,
      });
    if (attempt.ejected) add("host ejected", at, facts);
    if (attempt.retry === "retried") add("retried", at, facts);
    else if (attempt.retry === "budget_spent") add("retry budget spent", at, facts);
    else if (attempt.retry !== undefined) add("not retried", at, { ...facts, "weir.reason": attempt.retry });
  }
  if (fallback !== undefined)
    add("fell back", answeredAt, { "weir.source": fallback.source, "weir.reason": String(fallback.reason) });
  return events;
}
