import { CAUSES, type Cause } from "../../core/causes.ts";
import type { Exchange } from "../../core/exchange.ts";
import { effectiveStatus } from "../../core/grpc.ts";

/** What an upstream made of a request: after its retries, and before any fallback. */
export interface Outcome {
  readonly status: number;
  readonly failed: boolean;
  /** weir turned it away. In trouble that all share, that befalls the busiest upstream first. */
  readonly refused: boolean;
  /** For the response headers. Connecting is left out, since a quiet upstream has to do more of it. */
  readonly waitedMs: number;
}

const REFUSALS: readonly (Cause | number | undefined)[] = [
  "overloaded",
  "endpoint_ejected",
  "no_healthy_upstream",
];

/** Undefined if the request says nothing of its upstream, as when the cache answered or weir failed it. */
export function outcomeOf(exchange: Exchange, upstream: string, now: number): Outcome | undefined {
  const { attempts, fallback, cache, answeredBy, grpc } = exchange;
  const reason = fallback?.reason ?? exchange.cause;
  const fault = typeof reason === "string" ? CAUSES[reason].fault : undefined;
  // A fallback may name this very upstream, and must not give it a second chance that the others lack.
  const fellBackAt = attempts.findIndex(({ kind }) => kind === "fallback");
  const own = fellBackAt < 0 ? attempts : attempts.slice(0, fellBackAt);
  const attempt = own.find((it) => it === answeredBy) ?? own.findLast((it) => it.upstream === upstream);
  if (fault === "gateway") return undefined;
  if (attempt === undefined && (fault === undefined || fault === "client" || cache === "shared"))
    return undefined;

  const began = attempt?.connectedAt ?? attempt?.startedAt ?? now;
  const waitedMs = (attempt?.answeredAt ?? attempt?.endedAt ?? now) - began - (attempt?.uploadMs ?? 0);
  // A client that left shows only how long it had waited.
  if (fault === "client") return { status: 0, failed: false, refused: false, waitedMs };
  const status =
    typeof reason === "string" && reason !== "upstream_error"
      ? CAUSES[reason].status
      : effectiveStatus(attempt?.status ?? exchange.status, attempt?.grpcStatus ?? grpc?.status);
  return {
    status,
    failed: fault !== undefined || status >= 500,
    refused: REFUSALS.includes(reason),
    waitedMs,
  };
}
