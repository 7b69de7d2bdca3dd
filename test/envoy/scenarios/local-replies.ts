import { dialTls, forward, header, say, textLog } from "../judge/fields.ts";
import type { Scenario } from "../judge/scenario.ts";
import { ask, askHttp2, askRaw, hostsSee, leave, start } from "../judge/steps.ts";

const RESET = "upstream connect error or disconnect/reset before headers. reset reason: ";

const manyHeaders = (count: number) =>
  Object.fromEntries(Array.from({ length: count }, (_, i) => [`x-${i}`, "1"]));

export const localReplies: Scenario[] = [
  {
    name: "no route",
    routes: [forward("/a")],
    got: [{ status: 404, body: "", headers: { "content-type": undefined } }],
    flags: ["NR"],
  },
  {
    name: "an unknown cluster",
    table: { validate_clusters: false },
    route: { cluster: "nobody" },
    got: [{ status: 503, body: "" }],
    flags: ["NC"],
  },
  {
    name: "a cluster with no hosts",
    upstreams: { app: [] },
    got: [{ status: 503, body: "no healthy upstream", headers: { "content-type": "text/plain" } }],
    flags: ["UH"],
    stats: { "app.upstream_cx_none_healthy": 1 },
  },
  {
    name: "a refused connection",
    upstreams: { app: [{ kind: "refusing" }] },
    got: [{ status: 503, body: `${RESET}remote connection failure` }],
    flags: ["UF"],
    stats: { "app.upstream_cx_connect_fail": 1, "app.upstream_rq_total": 0, "app.upstream_rq_503": 1 },
  },
  {
    name: "a connect timeout, which covers the TLS handshake",
    cluster: { connect_timeout: "0.2s", ...dialTls() },
    upstreams: { app: [{ kind: "silent" }] },
    got: [{ status: 503, body: `${RESET}connection timeout` }],
    stats: { "app.upstream_cx_connect_timeout": 1 },
  },
  {
    name: "an upstream that closes the connection",
    answers: ["close"],
    got: [{ status: 503, body: `${RESET}connection termination` }],
    flags: ["UC"],
  },
  {
    name: "a kept-alive connection that closes is not retried unasked",
    answers: [200, "close", 200],
    send: ["GET /", "GET /"],
    got: [200, 503],
    saw: { app: [2] },
  },
  {
    name: "an upstream that does not speak HTTP",
    answers: ["garbage"],
    got: [{ status: 502, body: `${RESET}protocol error` }],
    flags: ["UPE"],
  },
  {
    name: "a body that breaks off is cut for the client too",
    answers: ["cut"],
    got: [{ status: 200, cut: true }],
  },
  {
    name: "an upstream's own 5xx passes as it came",
    answers: [{ status: 500, body: "oops" }],
    got: [{ status: 500, body: "oops" }],
    flags: ["-"],
  },
  {
    name: "a client that leaves is logged as 0",
    answers: ["hang"],
    send: [start("GET /"), hostsSee(1), leave],
    got: [0],
    flags: ["DC"],
  },
  {
    name: "a local reply to HEAD has no body",
    upstreams: { app: [] },
    send: ["HEAD /"],
    got: [{ status: 503, body: "", headers: { "content-length": "19" } }],
  },
  {
    name: "a gRPC caller gets a local reply as a grpc-status",
    routes: [forward("/a")],
    upstreams: { app: [] },
    send: ["POST /a", "POST /b"].map((line) => askHttp2(line, { "content-type": "application/grpc" })),
    got: [
      { status: 200, headers: { "grpc-status": "14", "grpc-message": "no healthy upstream" } },
      { status: 200, headers: { "grpc-status": "12" } },
    ],
  },
  {
    name: "a direct response, with a body and without",
    routes: [say("/text", "hello"), { match: { prefix: "/" }, direct_response: { status: 410 } }],
    send: ["GET /text", "GET /"],
    got: [
      { body: "hello", headers: { "content-type": "text/plain" } },
      { status: 410, body: "" },
    ],
  },
  {
    name: "a direct response with its own content type",
    routes: [say("/", "{}", { response_headers_to_add: [header("content-type", "application/json")] })],
    got: [{ headers: { "content-type": "application/json" } }],
  },
  {
    name: "a request with no Host",
    send: [askRaw("GET / HTTP/1.1\r\n\r\n")],
    got: [{ status: 400, body: "" }],
  },
  {
    name: "a fragment in the path",
    send: ["GET /a#b"],
    got: [400],
    saw: { app: [0] },
  },
  {
    name: "a target in absolute form names the host",
    send: [askRaw("GET http://named.test/a HTTP/1.1\r\nhost: app.test\r\n\r\n")],
    saw: { app: [[{ path: "/a", headers: { host: "named.test" } }]] },
  },
  {
    name: "more than 100 headers",
    send: [ask("GET /", manyHeaders(90)), ask("GET /", manyHeaders(101))],
    got: [200, { status: 431, body: "Request Header Fields Too Large" }],
  },
  {
    name: "headers over max_request_headers_kb",
    manager: { max_request_headers_kb: 2 },
    send: [1000, 3000].map((length) => ask("GET /", { "x-big": "a".repeat(length) })),
    got: [200, 431],
  },
  {
    name: "a request that is not HTTP",
    send: [askRaw("GET / HTTP/1.1\r\nhost: app.test\r\ncontent-length: many\r\n\r\n")],
    got: [{ status: 400, body: "Bad Request" }],
  },
  {
    name: "HTTP/1.0 is refused",
    log: textLog("%RESPONSE_CODE% %RESPONSE_FLAGS% %RESPONSE_CODE_DETAILS%"),
    send: [askRaw("GET / HTTP/1.0\r\nhost: app.test\r\n\r\n")],
    got: [{ status: 426, body: "Upgrade Required" }],
  },
  {
    name: "accept_http_10, with a default host",
    manager: { http_protocol_options: { accept_http_10: true, default_host_for_http_10: "old.test" } },
    send: [askRaw("GET / HTTP/1.0\r\n\r\n")],
    got: [200],
    saw: { app: [[{ version: "1.1", headers: { host: "old.test" } }]] },
  },
  {
    name: "CONNECT has no route",
    send: [askRaw("CONNECT app.test:80 HTTP/1.1\r\nhost: app.test:80\r\n\r\n")],
    got: [404],
  },
  {
    name: "a direct response to a gRPC caller",
    routes: [
      { match: { prefix: "/" }, direct_response: { status: 403, body: { inline_string: "100% no\n" } } },
    ],
    send: [askHttp2("POST /", { "content-type": "application/grpc" })],
    got: [{ headers: { "grpc-status": "7" } }],
  },
];
