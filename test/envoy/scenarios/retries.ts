import { expect } from "vitest";
import { forward, HTTP2, INTERNAL, typed } from "../judge/fields.ts";
import type { Scenario } from "../judge/scenario.ts";
import type { Fields } from "../judge/setup.ts";
import { ask, askHttp2, hostsSee, release, start, times } from "../judge/steps.ts";

/** With no route timeout, a retry is not told a time left, which would differ from run to run. */
export const retrying = (retry_on: string, rest: Fields = {}) => ({
  timeout: "0s",
  retry_policy: { retry_on, ...rest },
});

export const obeyingRetryAfter = (max_interval?: string) => ({
  rate_limited_retry_back_off: { reset_headers: [{ name: "retry-after", format: "SECONDS" }], max_interval },
});

const PREVIOUS_HOSTS = {
  name: "envoy.retry_host_predicates.previous_hosts",
  typed_config: typed("extensions.retry.host.previous_hosts.v3.PreviousHostsPredicate"),
};

export const retries: Scenario[] = [
  { name: "nothing is retried without a policy", answers: [503, 200], got: [503], saw: { app: [1] } },
  {
    name: "5xx is retried once by default",
    route: retrying("5xx"),
    answers: [500, 200],
    got: [200],
    stats: { "app.upstream_rq_retry": 1, "app.upstream_rq_retry_success": 1, "app.retry.upstream_rq_500": 1 },
  },
  {
    name: "when retries are spent the last reply goes out",
    route: retrying("5xx", { num_retries: 2 }),
    answers: [500, 502, 503, 200],
    got: [{ status: 503, body: "status 503" }],
    flags: ["URX"],
    stats: {
      "app.upstream_rq_retry": 2,
      "app.upstream_rq_retry_limit_exceeded": 1,
      "app.upstream_rq_total": 3,
    },
  },
  {
    name: "num_retries: 0",
    route: retrying("5xx", { num_retries: 0 }),
    answers: [503, 200],
    got: [503],
    flags: ["URX"],
  },
  {
    name: "gateway-error is 502 to 504, and not 500",
    route: retrying("gateway-error", { num_retries: 5 }),
    answers: [502, 503, 504, 500, 200],
    got: [500],
    saw: { app: [4] },
  },
  { name: "5xx covers a closed connection", route: retrying("5xx"), answers: ["close", 200], got: [200] },
  {
    name: "5xx covers a reply that is not HTTP",
    route: retrying("5xx"),
    answers: ["garbage", 200],
    got: [200],
  },
  {
    name: "reset covers a closed connection, and no status",
    route: retrying("reset", { num_retries: 3 }),
    answers: ["close", 503, 200],
    got: [503],
    saw: { app: [2] },
  },
  {
    name: "connect-failure does not cover a closed connection",
    route: retrying("connect-failure"),
    answers: ["close", 200],
    got: [503],
    flags: ["UC"],
  },
  {
    name: "reset-before-request does not cover a request that was sent",
    route: retrying("reset-before-request"),
    answers: ["close", 200],
    got: [503],
  },
  {
    name: "a local reply after retries says so",
    route: retrying("connect-failure", { num_retries: 2 }),
    upstreams: { app: [{ kind: "refusing" }] },
    got: [{ status: 503, body: expect.stringContaining("retried and the latest reset reason") }],
    flags: ["URX,UF"],
    stats: { "app.upstream_cx_connect_fail": 3 },
  },
  {
    name: "retriable-4xx is 409 alone",
    route: retrying("retriable-4xx", { num_retries: 3 }),
    answers: [409, 429, 200],
    got: [429],
  },
  {
    name: "retriable-status-codes",
    route: retrying("retriable-status-codes", { retriable_status_codes: [418], num_retries: 3 }),
    answers: [418, 503, 200],
    got: [503],
  },
  {
    name: "retriable-headers",
    route: retrying("retriable-headers", { retriable_headers: [{ name: "x-again", present_match: true }] }),
    answers: [{ headers: { "x-again": "1" } }, 201],
    got: [201],
  },
  {
    name: "retriable_request_headers limits which requests are retried",
    route: retrying("5xx", {
      retriable_request_headers: [{ name: ":method", string_match: { exact: "GET" } }],
    }),
    answers: [503, 503, 200],
    send: ["DELETE /", "GET /"],
    got: [503, 200],
  },
  {
    name: "x-envoy-ratelimited vetoes a retry, unless the policy names it",
    routes: [forward("/named", retrying("envoy-ratelimited")), forward("/", retrying("5xx"))],
    answers: [...times(2, { status: 503, headers: { "x-envoy-ratelimited": "true" } }), 200],
    send: ["GET /", "GET /named"],
    got: [503, 200],
  },
  {
    name: "a POST is retried with its body",
    route: retrying("5xx"),
    answers: [503, 200],
    send: [ask("POST /", {}, { body: "order" })],
    saw: { app: [times(2, { body: "order" })] },
  },
  {
    name: "a body over the buffer limit is proxied, and not retried",
    routes: [forward("/", retrying("5xx"), { per_request_buffer_limit_bytes: 16 })],
    answers: [503, 200],
    send: [ask("POST /", {}, { body: "a".repeat(64) })],
    got: [503],
    saw: { app: [1] },
  },
  {
    name: "a reply that has begun is not retried",
    route: retrying("5xx"),
    answers: ["cut", 200],
    got: [{ cut: true }],
    saw: { app: [1] },
  },
  {
    name: "Retry-After alone delays nothing",
    route: retrying("5xx"),
    answers: [{ status: 503, headers: { "retry-after": "3600" } }, 200],
    got: [200],
  },
  {
    name: "a reset header that asks for too long falls back to the usual back-off",
    route: retrying("5xx", obeyingRetryAfter("1s")),
    answers: [{ status: 503, headers: { "retry-after": "3600" } }, 200],
    got: [200],
  },
  {
    name: "a reset header is obeyed, even past the route's timeout",
    route: { ...retrying("5xx", obeyingRetryAfter()), timeout: "1s" },
    answers: [{ status: 503, headers: { "retry-after": "60" } }, 200],
    got: [504],
    saw: { app: [1] },
  },
  {
    name: "a route's policy replaces the virtual host's",
    vhost: { retry_policy: { retry_on: "5xx" } },
    routes: [forward("/own", retrying("reset")), forward("/", { timeout: "0s" })],
    answers: [503, 503, 200],
    send: ["GET /own", "GET /"],
    got: [503, 200],
  },
  {
    name: "attempts are counted in headers when asked",
    vhost: { include_request_attempt_count: true, include_attempt_count_in_response: true },
    route: retrying("5xx"),
    answers: [503, 200],
    got: [{ headers: { "x-envoy-attempt-count": "2" } }],
    saw: { app: [["1", "2"].map((count) => ({ headers: { "x-envoy-attempt-count": count } }))] },
  },
  {
    name: "previous_hosts sends a retry to another host",
    cluster: { lb_policy: "RANDOM" },
    route: retrying("5xx", {
      retry_host_predicate: [PREVIOUS_HOSTS],
      host_selection_retry_max_attempts: 100,
    }),
    upstreams: { app: [[503], [503]] },
    send: times(6, "GET /"),
    saw: { app: [6, 6] },
  },
  {
    name: "an internal client may ask for retries",
    manager: INTERNAL,
    route: { timeout: "0s" },
    answers: [503, 503, 200],
    send: [ask("GET /", { "x-envoy-retry-on": "5xx", "x-envoy-max-retries": "2" })],
    got: [200],
    saw: { app: [times(3, { headers: { "x-envoy-retry-on": undefined } })] },
  },
  {
    name: "an outside client may not",
    answers: [503, 200],
    send: [ask("GET /", { "x-envoy-retry-on": "5xx", "x-envoy-max-retries": "2" })],
    got: [503],
    saw: { app: [[{ headers: { "x-envoy-retry-on": undefined } }]] },
  },
  {
    name: "max_retries caps the retries in flight",
    cluster: { circuit_breakers: { thresholds: [{ max_retries: 1 }] } },
    route: retrying("5xx"),
    answers: [503, "hold", 503],
    send: [start("GET /"), hostsSee(2), "GET /", release],
    got: [200, 503],
    flags: ["UO", "-"],
    stats: { "app.upstream_rq_retry_overflow": 1 },
  },
  {
    name: "a retry budget replaces max_retries",
    cluster: {
      circuit_breakers: { thresholds: [{ max_retries: 0, retry_budget: { min_retry_concurrency: 1 } }] },
    },
    route: retrying("5xx"),
    answers: [503, "hold", 503],
    send: [start("GET /"), hostsSee(2), "GET /", release],
    got: [200, 503],
  },
  {
    name: "refused-stream",
    cluster: HTTP2,
    route: retrying("refused-stream"),
    upstreams: { app: [{ kind: "http2", answers: ["refuse_stream", 200] }] },
    got: [200],
  },
  {
    name: "a gRPC status in the headers",
    cluster: HTTP2,
    route: retrying("unavailable", { num_retries: 3 }),
    upstreams: {
      app: [
        {
          kind: "http2",
          answers: ["14", "3"].map((code) => ({ headers: { "grpc-status": code }, body: "" })),
        },
      ],
    },
    send: [askHttp2("POST /", { "content-type": "application/grpc" })],
    got: [{ headers: { "grpc-status": "3" } }],
    saw: { app: [2] },
  },
];
