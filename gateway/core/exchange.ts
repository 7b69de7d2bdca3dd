/**
 * The record of one request. The pipeline writes facts into it; metrics, trace, access log
 * and tap are views of it, so they cannot disagree. Times ending in `At` are monotonic.
 */

import { CAUSES, type Cause, type Suspect } from "./causes.ts";
import type { GrpcCall } from "./grpc.ts";
import type { HeaderList } from "./headers.ts";
import type { Trace } from "./trace-context.ts";

export type AttemptKind = "first" | "retry" | "hedge" | "fallback";

/** Why a failed attempt was, or was not, followed by another. */
export type RetryDecision =
  | "retried"
  | "exhausted"
  | "budget_spent"
  | "unsafe_method"
  | "body_too_large"
  | "retry_after_too_long"
  | "no_time"
  | "no_host";

/** An attempt that has not ended. */
export interface RunningAttempt {
  /** How long the host has taken so far over its head, or else its body. It is 0 for a stream, and while the client is awaited. */
  hostMs(now: number): number;
}

export interface Attempt {
  readonly kind: AttemptKind;
  readonly upstream: string;
  readonly host: string;
  readonly scheme: "http" | "https";
  /** The target as it was sent, after any rewrite. */
  readonly target: string;
  /** This attempt tested a host whose ejection had run out. */
  readonly probe: boolean;
  /** The span that the upstream was told is its parent. */
  readonly spanId: string | undefined;
  /** How long it waited for its turn at the upstream, before it started. */
  readonly queuedMs: number;
  readonly startedAt: number;
  /** When it had a connection, new or reused, that was ready for the request. */
  connectedAt: number | undefined;
  /** The part of that wait that was a TLS handshake. */
  tlsMs: number | undefined;
  /** When the response headers came. */
  answeredAt: number | undefined;
  endedAt: number | undefined;
  /** Set until it ends. */
  running: RunningAttempt | undefined;
  /** The part of the wait for the headers in which the client was still sending. */
  uploadMs: number;
  /** How long the reply stood still because the client did not read. */
  heldBackMs: number;
  /** The reply was a tunnel or a stream, so its length in time says nothing of the host. */
  streamed: boolean;
  status: number | undefined;
  grpcStatus: number | undefined;
  cause: Cause | undefined;
  /** Whose fault that was. Undefined where the table of causes has the last word, as for a 5xx. */
  suspect: Suspect | undefined;
  /** The system's own words, such as ECONNREFUSED. Never shown to clients. */
  detail: string | undefined;
  /** This attempt's failure put the host out. */
  ejected: boolean;
  retry: RetryDecision | undefined;
}

export interface LimitVerdict {
  readonly limit: string;
  readonly result: "admitted" | "refused" | "would_refuse";
}

/** One object per client connection, shared by its requests. */
export interface Connection {
  readonly id: number;
  readonly peer: string;
  readonly peerPort: number;
  readonly local: string;
  readonly localPort: number;
  /** The name that a TLS client asked for. */
  readonly serverName: string | undefined;
}

export type CacheResult = "hit" | "miss" | "shared" | "revalidated" | "stale" | "bypass";

/** What stood in for a failed reply. */
export interface Substitution {
  readonly source: "cache" | "upstream" | "respond";
  /** The failure behind it: a cause, or an upstream's status. */
  readonly reason: Cause | number;
}

export interface Compression {
  /** `busy`: weir was short of memory or threads, and sent the reply as it was. */
  readonly result: "br" | "gzip" | "busy";
  bytesIn: number;
  bytesOut: number;
}

/** What a route's middleware did. */
export interface MiddlewareRun {
  /** `answered`: it never called `next()`. */
  result: "passed" | "answered" | "failed";
  /** Its own time, without its waits for the client and the upstream. */
  ms: number;
  /** What it threw. Never shown to clients. */
  error: string | undefined;
  /** What it added to the log line and the span. */
  attributes: Record<string, string | number | boolean> | undefined;
}

/** What a route's `auth` made of a request. */
export interface AuthRecord {
  readonly method: "jwt" | "api_key" | "forward" | "rules";
  readonly refusal?: Cause | undefined;
  /** Why it was refused. Never shown to clients. */
  readonly reason?: string;
  /** The refusal in one word, for a log in another proxy's format. */
  readonly detail?: string | undefined;
  /** The upstream that a refused request was bound for. */
  readonly shielded?: string | undefined;
  /** The server whose keys weir lacked. */
  readonly issuer?: string | undefined;
  /** The client's target less any credential in its query, and so the same for all callers. */
  readonly resource?: string | undefined;
  /** A digest, equal for requests that may share a reply. Undefined if nothing tells callers apart. */
  readonly identity?: string | undefined;
}

/** The endpoint or caller of a request that has earned no name of its own. */
export const OTHER = "(other)";

export interface Exchange {
  readonly id: string;
  readonly startedAt: number;
  /** Milliseconds since 1970. */
  readonly time: number;
  readonly listener: string;
  readonly scheme: "http" | "https";
  /** The scheme that the client or its proxy states, if the dialect believes that. */
  readonly statedScheme?: string | undefined;
  readonly httpVersion: string;
  /** The client's address, seen through trusted proxies. */
  readonly client: string;
  readonly connection: Connection;
  readonly method: string;
  readonly authority: string;
  /** Path and query as the client sent them, after any tidying by the listener. May hold secrets: views redact it. */
  readonly target: string;
  /** As the client sent them. May hold secrets. */
  readonly headers: HeaderList;
  /** Undefined while tracing is off. */
  readonly trace: Trace | undefined;
  /** For gRPC-Web, it is set by the stage that translates the call. */
  grpc: GrpcCall | undefined;
  /** Set on the stand-in record of work that may outlive its request, such as a shared cache fill. */
  readonly behalfOf?: Exchange;

  route: string | undefined;
  /** The config gives the route no name, so weir made that one up. */
  routeIsUnnamed?: boolean;
  /** Which config routed it, counting from the gateway's first. */
  generation?: number | undefined;
  /** The path with its values taken out, such as `/orders/{id}`. Bounded, and safe to show. Undefined if naming is off. */
  endpoint: string | undefined;
  /** Equal for requests of one route, method and endpoint, even while that endpoint has earned no name. */
  endpointKey: number | undefined;
  /** The name that authentication has proved, set by the stage that proved it. */
  principal: string | undefined;
  auth?: AuthRecord | undefined;
  /** Who sent it. Bounded, and safe to show. Undefined if naming is off. */
  caller: string | undefined;
  /** As `endpointKey`. Undefined for a request that does not say who sent it. */
  callerKey: number | undefined;
  upstream: string | undefined;
  limits: readonly LimitVerdict[] | undefined;
  readonly attempts: Attempt[];
  /** The upstreams that were chosen to get a copy. */
  mirrors: string[] | undefined;
  cache: CacheResult | undefined;
  fallback: Substitution | undefined;
  /** Set when the request had to wait for an upstream's token, or was repeated with a new one. */
  credentials: "waited" | "refreshed" | undefined;
  /** What fault injection did to it. */
  fault: "delayed" | "aborted" | "delayed_and_aborted" | undefined;
  middleware?: MiddlewareRun;
  compression?: Compression;
  /** The attempt whose reply the client got. */
  answeredBy: Attempt | undefined;
  /** As the latest attempt sent them. May hold secrets. */
  sentHeaders: HeaderList | undefined;
  /** As the client got them. May hold secrets. */
  replyHeaders: HeaderList | undefined;

  /** What the client was told; 499 if it left first. */
  status: number;
  /** Set whenever the request failed, also when the status had already gone out as 200. */
  cause: Cause | undefined;
  bytesIn: number;
  bytesOut: number;
  answeredAt: number | undefined;
  endedAt: number | undefined;
}

/** Whether the client was let down, as opposed to served, refused for its own reasons, or gone. */
export function hasFailed({ status, cause }: Exchange): boolean {
  return status >= 500 || (cause !== undefined && CAUSES[cause].fault !== "client");
}

export type CopyResult = "answered" | "failed" | "dropped_busy" | "dropped_body" | "dropped_no_host";

/** The record of one mirrored request. It stands alone, because it may outlive its exchange. */
export interface Copy {
  readonly exchange: Exchange;
  readonly upstream: string;
  readonly result: CopyResult;
  readonly attempts: readonly Attempt[];
}

/** Attempts that a request set off but that outlived it, such as the refresh of a stale reply. */
export interface BackgroundFetch {
  readonly exchange: Exchange;
  /** Set if they are not attempts at the request itself, but at a question about it. */
  readonly method?: string;
  readonly attempts: readonly Attempt[];
}
