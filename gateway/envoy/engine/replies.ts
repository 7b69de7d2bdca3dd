/** What Envoy answers for each cause, for clients and scripts that know its words. */

import type { Call } from "../../core/call.ts";
import type { Cause } from "../../core/causes.ts";
import type { Exchange } from "../../core/exchange.ts";
import { DEADLINE_EXCEEDED, grpcCallOf, grpcStatusFor, trailersOnly } from "../../core/grpc.ts";
import { getHeader, removeHeader } from "../../core/headers.ts";
import { fixedReply, type Reply } from "../../core/reply.ts";
import { isStreamReset } from "../formats/flags.ts";

interface Words {
  /** Unless it is the same as weir's. */
  readonly status?: number;
  readonly body?: string;
  /** Follows Envoy's sentence about a connect error or reset. */
  readonly resetReason?: string;
}

const WORDS: Record<Cause, Words> = {
  bad_request: {},
  ambiguous_path: {},
  ambiguous_request: {},
  upgrade_refused: {},
  no_route: {},
  connect_refused: { status: 404 },
  expectation_failed: {},
  client_timeout: { body: "stream timeout" },
  request_too_large: { body: "Payload Too Large" },
  http10_refused: { body: "Upgrade Required" },
  rate_limited: { body: "local_rate_limited" },
  headers_too_large: { body: "Request Header Fields Too Large" },
  client_closed: {},
  connect_failure: { status: 503, resetReason: "remote connection failure" },
  connect_timeout: { status: 503, resetReason: "connection timeout" },
  tls_failure: { status: 503, resetReason: "remote connection failure" },
  reset: { status: 503, resetReason: "connection termination" },
  protocol_error: { resetReason: "protocol error" },
  per_try_timeout: { body: "upstream request timeout" },
  timeout: { body: "upstream request timeout" },
  idle_timeout: { body: "stream timeout" },
  deadline_exceeded: { body: "downstream duration timeout" },
  upstream_error: {},
  stale_connection: { status: 503, resetReason: "connection termination" },
  refused_stream: { status: 503, resetReason: "remote refused stream reset" },
  unknown_upstream: {},
  no_healthy_upstream: { body: "no healthy upstream" },
  endpoint_ejected: { body: "no healthy upstream" },
  dns_failure: { body: "no healthy upstream" },
  overloaded: { resetReason: "overflow" },
  credentials_failure: { status: 401, body: "Failed to inject credential." },
  auth_missing: {},
  auth_invalid: {},
  auth_expired: {},
  auth_forbidden: {},
  auth_denied: {},
  auth_unavailable: {},
  fault_injected: { body: "fault filter abort" },
  cancelled: {},
  abandoned: {},
  shutting_down: {},
  middleware_error: {},
  middleware_timeout: {},
  internal_error: {},
};

const CLOSING = new Set<Cause>([
  "bad_request",
  "ambiguous_path",
  "client_timeout",
  "http10_refused",
  "upgrade_refused",
  "headers_too_large",
]);

export function envoyStatus({ status, cause }: Reply): number {
  return (cause && WORDS[cause].status) ?? status;
}

function textOf({ status, attempt }: Reply, cause: Cause, { target, authority, attempts }: Exchange): string {
  // Those two are found by the connection manager, which says nothing; the rest by the parser.
  if (cause === "bad_request")
    return target.includes("#") || (target !== "" && authority === "") ? "" : "Bad Request";
  const { body = "", resetReason } = WORDS[cause];
  if (resetReason === undefined) return status === 204 ? "" : body;
  const retried = attempts.some(({ retry }) => retry === "retried") ? "retried and the latest " : "";
  const reason = cause === "reset" && isStreamReset(attempt) ? "remote reset" : resetReason;
  return `upstream connect error or disconnect/reset before headers. ${retried}reset reason: ${reason}`;
}

/** Gives its final form to a reply that no upstream made: a failure, a redirect or a direct response. */
export function localReply(reply: Reply, { exchange }: Call): Reply {
  const { cause } = reply;
  const bringsBody = cause === undefined || (Buffer.isBuffer(reply.body) && reply.body.length > 0);
  const body = bringsBody ? reply.body : Buffer.from(textOf(reply, cause, exchange));
  if (!Buffer.isBuffer(body)) return reply;
  const status = envoyStatus(reply);
  const headers = [...reply.headers];
  removeHeader(headers, "content-length");
  if (cause !== undefined && CLOSING.has(cause) && exchange.httpVersion !== "2")
    headers.push("connection", "close");

  // Envoy goes by what the client sent, so a gRPC-Web call keeps the HTTP status.
  if (grpcCallOf(exchange.headers) !== undefined) {
    const code = cause === "deadline_exceeded" ? DEADLINE_EXCEEDED : grpcStatusFor(status);
    return { ...fixedReply(200, []), headers: trailersOnly(headers, code, body) };
  }
  if (body.length === 0 && exchange.httpVersion === "2") return { ...fixedReply(status, []), headers };
  if (body.length > 0 && getHeader(headers, "content-type") === undefined)
    headers.push("content-type", "text/plain");
  return fixedReply(status, headers, body);
}
