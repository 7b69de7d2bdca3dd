import { expect } from "vitest";
import { authority } from "../../support/certificates.ts";
import { dialTls, forward, HTTP2, header, textLog, trusting } from "../judge/fields.ts";
import type { Difference } from "../judge/scenario.ts";
import { ask, askHttp2, askRaw, askUntilForwarded, times } from "../judge/steps.ts";
import { ejecting, NO_HOST } from "./ejection.ts";
import { GRPC_WEB } from "./grpc-web.ts";
import { INNER, upgrade, WEBSOCKETS } from "./protocols.ts";

const having = (...names: string[]) => ({ names: expect.arrayContaining(names) });
const lacking = (name: string) => ({ names: expect.not.arrayContaining([name]) });

/** All that weir does otherwise than Envoy with the same file. docs/reference/envoy.md lists the same rows. */
export const differences: Difference[] = [
  {
    name: "an ejected host returns through one probe, where Envoy readmits it fully",
    cluster: ejecting({ consecutive_5xx: 2, base_ejection_time: "2s", interval: "0.1s" }),
    answers: [500],
    send: ["GET /", "GET /", askUntilForwarded, "GET /"],
    envoy: { got: times(4, 500) },
    weir: { got: [...times(3, 500), NO_HOST] },
  },
  {
    name: "with max_ejection_percent: 100 and no panic threshold weir fails fast, where Envoy panics",
    cluster: ejecting({ consecutive_5xx: 1 }, {}),
    answers: [500],
    send: times(2, "GET /"),
    envoy: { got: [500, 500], stats: { "app.lb_healthy_panic": 1 } },
    weir: { got: [500, NO_HOST], stats: { "app.lb_healthy_panic": 0 } },
  },
  {
    name: "a body over the buffer limit is not mirrored, so that a slow mirror cannot slow an upload",
    upstreams: { shadow: [[200]] },
    listener: { per_connection_buffer_limit_bytes: 1024 },
    route: { request_mirror_policies: [{ cluster: "$shadow" }] },
    send: [ask("POST /", {}, { body: "a".repeat(4096) })],
    envoy: { saw: { app: [1], shadow: [1] } },
    weir: { saw: { app: [1], shadow: [0] } },
  },
  {
    name: "header names keep their letter case",
    answers: [{ headers: { "X-Reply": "1" } }],
    send: [ask("GET /", { "X-Request": "1" })],
    envoy: { got: [having("x-reply")], saw: { app: [[having("x-request")]] } },
    weir: { got: [having("X-Reply")], saw: { app: [[having("X-Request")]] } },
  },
  {
    name: "a kept-alive connection is spelled out to the client",
    envoy: { got: [lacking("connection")], saw: { app: [[lacking("connection")]] } },
    weir: { got: [having("Connection")], saw: { app: [[lacking("connection")]] } },
  },
  {
    name: "a bodiless OPTIONS states no length",
    send: ["OPTIONS /"],
    envoy: { saw: { app: [[{ headers: { "content-length": "0" } }]] } },
    weir: { saw: { app: [[{ headers: { "content-length": undefined } }]] } },
  },
  {
    name: "an HTTP/2 upstream is told the scheme of its own connection, not the client's",
    cluster: { ...HTTP2, ...dialTls({ alpn_protocols: ["h2"] }) },
    upstreams: { app: [{ kind: "http2", ...INNER }] },
    envoy: { saw: { app: [[{ headers: { ":scheme": "http" } }]] } },
    weir: { saw: { app: [[{ headers: { ":scheme": "https" } }]] } },
  },
  {
    name: "logs hide secrets, and escape a client's quotes",
    log: textLog('%REQ(:PATH)% %REQ(AUTHORIZATION)% "%REQ(USER-AGENT)%"'),
    send: [ask("GET /?token=t1&page=2", { authorization: "Bearer t2", "user-agent": 'a" "b' })],
    envoy: { lines: ['/?token=t1&page=2 Bearer t2 "a" "b"'] },
    weir: { lines: ['/?token=REDACTED&page=2 REDACTED "a\\u0022 \\u0022b"'] },
  },
  {
    name: "logs leave out the TLS library's words",
    log: textLog("%RESPONSE_CODE_DETAILS%"),
    cluster: dialTls(trusting(authority("another").ca)),
    upstreams: { app: [INNER] },
    envoy: { lines: [expect.stringContaining("{remote_connection_failure|TLS_error:")] },
    weir: { lines: [expect.stringContaining("{remote_connection_failure}")] },
  },
  {
    name: "logs do not flag the end of a WebSocket",
    manager: WEBSOCKETS,
    answers: [101],
    send: [upgrade()],
    envoy: { flags: ["DC"] },
    weir: { flags: ["-"] },
  },
  {
    name: "logs give the true protocol of a refused HTTP/1.0 request",
    log: textLog("%PROTOCOL%"),
    send: [askRaw("GET / HTTP/1.0\r\n\r\n")],
    envoy: { lines: ["HTTP/1.1"] },
    weir: { lines: ["HTTP/1.0"] },
  },
  {
    name: "routes that share a name are told apart by a number",
    log: textLog("%ROUTE_NAME%"),
    routes: [forward("/a", {}, { name: "twin" }), forward("/", {}, { name: "twin" })],
    envoy: { lines: ["twin"] },
    weir: { lines: ["twin-2"] },
  },
  {
    name: "less of an error page becomes a gRPC-Web call's message",
    filters: [GRPC_WEB],
    answers: [{ status: 500, body: "a".repeat(2000) }],
    send: [ask("POST /", { "content-type": "application/grpc-web" }, { body: "call" })],
    envoy: { got: [{ headers: { "grpc-message": "a".repeat(2000) } }] },
    weir: { got: [{ headers: { "grpc-message": "a".repeat(1024) } }] },
  },
  {
    name: "gRPC-Web text that is not base64 is refused in fewer words",
    filters: [GRPC_WEB],
    send: [askHttp2("POST /", { "content-type": "application/grpc-web-text" }, { body: "!!!!" })],
    envoy: { got: [{ status: 400, headers: { "grpc-message": expect.stringContaining("base64") } }] },
    weir: { got: [{ status: 400, headers: { "grpc-message": "Bad Request" } }] },
  },
  {
    name: "two Host headers are refused",
    send: [askRaw("GET / HTTP/1.1\r\nhost: a.test\r\nhost: b.test\r\n\r\n")],
    envoy: { got: [200] },
    weir: { got: [400] },
  },
  {
    name: "the trailers of an HTTP/1.1 reply pass without enable_trailers",
    answers: [{ headers: { trailer: "x-sum" }, trailers: { "x-sum": "1" } }],
    envoy: { got: [{ trailers: undefined }] },
    weir: { got: [{ trailers: { "x-sum": "1" } }] },
  },
  {
    name: "request_timeout is worded as an idle stream",
    manager: { request_timeout: "1s" },
    send: [askRaw("POST / HTTP/1.1\r\nhost: app.test\r\ncontent-length: 9\r\n\r\nhalf")],
    envoy: { got: [{ status: 408, body: "request timeout" }], flags: ["-"] },
    weir: { got: [{ status: 408, body: "stream timeout" }], flags: ["SI"] },
  },
  {
    name: "a header's format knows the status of a local reply",
    vhost: { response_headers_to_add: [header("x-code", "%RESPONSE_CODE%")] },
    answers: ["close"],
    envoy: { got: [{ headers: { "x-code": "0" } }] },
    weir: { got: [{ headers: { "x-code": "503" } }] },
  },
];
