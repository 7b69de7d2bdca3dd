/**
 * Every way to fail, in one table. Replies, retries, outlier detection and telemetry
 * read the same row, and a cause without one does not compile.
 */

export interface Handling {
  readonly status: number;
  /** The usual suspect; `upstream/blame.ts` has the exceptions. `upstream` is the group's trouble, or unproven. */
  readonly fault: "client" | "host" | "upstream" | "gateway";
  /** `always`: nothing was sent. `idempotent`: the upstream may have acted. */
  readonly repeat: "always" | "idempotent" | "never";
  /** The RFC 9209 error type. */
  readonly proxyStatus: string;
  readonly title: string;
}

/** Who is to blame for a failure, once its circumstances are known. */
export type Suspect = Handling["fault"] | "change";

function row(
  status: number,
  fault: Handling["fault"],
  repeat: Handling["repeat"],
  proxyStatus: string,
  title: string,
): Handling {
  return { status, fault, repeat, proxyStatus, title };
}

// biome-ignore format: a table reads best in columns
export const CAUSES = {
  bad_request:         row(400, "client",   "never",      "http_request_error",       "malformed request"),
  ambiguous_path:      row(400, "client",   "never",      "http_request_denied",      "the path can be read in more than one way"),
  ambiguous_request:   row(400, "client",   "never",      "http_request_denied",      "a header, a query parameter or the method can be read in more than one way"),
  auth_missing:        row(401, "client",   "never",      "http_request_denied",      "credentials are required"),
  auth_invalid:        row(401, "client",   "never",      "http_request_denied",      "the credentials are not valid"),
  auth_expired:        row(401, "client",   "never",      "http_request_denied",      "the token has expired"),
  auth_forbidden:      row(403, "client",   "never",      "http_request_denied",      "the token does not grant this"),
  auth_denied:         row(403, "client",   "never",      "http_request_denied",      "the authentication service refused the request"),
  upgrade_refused:     row(403, "client",   "never",      "http_request_denied",      "WebSockets are not allowed here"),
  no_route:            row(404, "client",   "never",      "destination_not_found",    "no route matches the request"),
  connect_refused:     row(405, "client",   "never",      "http_request_denied",      "CONNECT is not served"),
  client_timeout:      row(408, "client",   "never",      "http_request_error",       "the client stalled"),
  request_too_large:   row(413, "client",   "never",      "http_request_denied",      "the request's body is too large"),
  expectation_failed:  row(417, "client",   "never",      "http_request_error",       "the only expectation known is 100-continue"),
  http10_refused:      row(426, "client",   "never",      "http_request_error",       "HTTP/1.0 is not served here"),
  rate_limited:        row(429, "client",   "never",      "http_request_denied",      "rate limit exceeded"),
  headers_too_large:   row(431, "client",   "never",      "http_request_error",       "request headers are too large or too many"),
  client_closed:       row(499, "client",   "never",      "http_request_error",       "the client left"),

  connect_failure:     row(502, "host",     "always",     "connection_refused",       "could not connect to the upstream"),
  connect_timeout:     row(504, "host",     "always",     "connection_timeout",       "timed out connecting to the upstream"),
  tls_failure:         row(502, "host",     "always",     "tls_protocol_error",       "the TLS handshake with the upstream failed"),
  reset:               row(502, "host",     "idempotent", "connection_terminated",    "the upstream closed the connection"),
  protocol_error:      row(502, "host",     "idempotent", "http_protocol_error",      "the upstream's reply is not valid HTTP"),
  per_try_timeout:     row(504, "host",     "idempotent", "http_response_timeout",    "an attempt timed out"),
  timeout:             row(504, "host",     "never",      "http_response_timeout",    "upstream request timeout"),
  idle_timeout:        row(504, "host",     "never",      "connection_read_timeout",  "the upstream stalled"),
  // The upstream's own 5xx, or a gRPC status that counts as one, passed on as it came.
  upstream_error:      row(502, "host",     "idempotent", "http_protocol_error",      "the upstream answered with an error"),

  // Any server may close an idle connection just as a request sets out on it.
  stale_connection:    row(502, "upstream", "idempotent", "connection_terminated",    "the upstream closed a kept-alive connection"),
  refused_stream:      row(502, "upstream", "always",     "connection_terminated",    "the upstream refused the stream"),
  deadline_exceeded:   row(504, "upstream", "never",      "http_response_timeout",    "the gRPC call's deadline passed"),
  unknown_upstream:    row(503, "upstream", "never",      "destination_not_found",    "no such upstream"),
  no_healthy_upstream: row(503, "upstream", "never",      "destination_unavailable",  "no healthy upstream"),
  endpoint_ejected:    row(503, "upstream", "never",      "destination_unavailable",  "this endpoint keeps failing, so it is not being called"),
  dns_failure:         row(503, "upstream", "never",      "dns_error",                "the upstream's name has not resolved"),
  overloaded:          row(503, "upstream", "never",      "connection_limit_reached", "too many requests to the upstream at once"),
  credentials_failure: row(502, "upstream", "never",      "proxy_internal_response",  "could not get a token for the upstream"),
  auth_unavailable:    row(503, "upstream", "never",      "proxy_internal_response",  "credentials cannot be checked just now"),

  fault_injected:      row(503, "gateway",  "never",      "proxy_internal_response",  "a fault was injected on purpose"),
  cancelled:           row(503, "gateway",  "never",      "proxy_internal_response",  "the request was cancelled by an operator"),
  // An attempt whose reply was no longer wanted.
  abandoned:           row(503, "gateway",  "never",      "proxy_internal_response",  "the attempt was abandoned"),
  shutting_down:       row(503, "gateway",  "never",      "proxy_internal_response",  "the gateway is shutting down"),
  middleware_error:    row(500, "gateway",  "never",      "proxy_internal_error",     "the route's middleware failed"),
  middleware_timeout:  row(504, "gateway",  "never",      "proxy_internal_error",     "the route's middleware took too long"),
  internal_error:      row(500, "gateway",  "never",      "proxy_internal_error",     "internal error in the gateway"),
} as const satisfies Record<string, Handling>;

export type Cause = keyof typeof CAUSES;

/** A request that weir sheds is refused before it has an upstream, and no upstream had a part in that. */
export function titleOf(cause: Cause, upstream: string | undefined): string {
  return cause === "overloaded" && upstream === undefined ? "the gateway is overloaded" : CAUSES[cause].title;
}
