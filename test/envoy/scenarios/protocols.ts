import { authority } from "../../support/certificates.ts";
import {
  AUTHORITY,
  certificate,
  dialTls,
  forward,
  HTTP2,
  say,
  serveTls,
  textLog,
  trusting,
  typed,
} from "../judge/fields.ts";
import type { Scenario } from "../judge/scenario.ts";
import { ask, askHttp2, askRaw } from "../judge/steps.ts";

const secure = (servername: string, more = {}) => ask("GET /", {}, { tls: { servername, ...more } });
const named = (name: string) => ({
  filter_chain_match: { server_names: [name] },
  ...serveTls(name),
  routes: [say("/", name)],
});
const INSPECTOR = {
  listener_filters: [
    {
      name: "envoy.filters.listener.tls_inspector",
      typed_config: typed("extensions.filters.listener.tls_inspector.v3.TlsInspector"),
    },
  ],
};
export const INNER = { tls: AUTHORITY.issue("inner.test") };
const expecting = (name: string) =>
  trusting(AUTHORITY.ca, { match_typed_subject_alt_names: [{ san_type: "DNS", matcher: { exact: name } }] });

/** For scenarios whose usual log line would show one of the differences in wording. */
const CODE_AND_FLAGS = textLog("%RESPONSE_CODE% %RESPONSE_FLAGS%");
const CODE_AND_BYTES = textLog("%RESPONSE_CODE% %BYTES_RECEIVED% %BYTES_SENT%");

export const WEBSOCKETS = { upgrade_configs: [{ upgrade_type: "websocket" }] };
export const upgrade = (to = "websocket") => ask("GET /", { connection: "upgrade", upgrade: to });

export const protocols: Scenario[] = [
  {
    name: "TLS from the client, with no ALPN unless asked for",
    chains: [serveTls("app.test")],
    send: [secure("app.test", { ALPNProtocols: ["h2", "http/1.1"] })],
    got: [{ status: 200, tls: { subject: "app.test", alpn: false } }],
    saw: { app: [[{ headers: { "x-forwarded-proto": "https" } }]] },
  },
  {
    name: "the server name picks the certificate and the routes",
    listener: INSPECTOR,
    chains: [named("a.test"), named("*.b.test")],
    send: ["a.test", "x.b.test", "c.test"].map((name) => secure(name)),
    got: [
      { body: "a.test", tls: { subject: "a.test" } },
      { body: "*.b.test", tls: { subject: "*.b.test" } },
      0,
    ],
  },
  {
    name: "a client certificate can be required",
    chains: [serveTls("app.test", trusting(AUTHORITY.ca), { require_client_certificate: true })],
    send: [AUTHORITY.issue("client"), {}, authority("another").issue("client")].map((identity) =>
      secure("app.test", identity),
    ),
    got: [200, 0, 0],
    saw: { app: [1] },
  },
  {
    name: "HTTP/2 by ALPN, to an HTTP/1.1 upstream",
    chains: [serveTls("app.test", { alpn_protocols: ["h2", "http/1.1"] })],
    send: [askHttp2("GET /a", { cookie: ["a=1", "b=2"] }, { tls: { ALPNProtocols: ["h2"] } })],
    got: [{ status: 200, tls: { alpn: "h2" } }],
    saw: { app: [[{ version: "1.1", headers: { host: "app.test", cookie: "a=1; b=2" } }]] },
  },
  {
    name: "cleartext HTTP/2 from the client",
    send: [askHttp2("POST /", { "content-length": "2" }, { body: "hi" })],
    got: [200],
    saw: { app: [[{ body: "hi" }]] },
  },
  {
    name: "cleartext HTTP/2 to the upstream",
    cluster: HTTP2,
    upstreams: { app: [{ kind: "http2" }] },
    send: [ask("POST /a", {}, { body: "hi" })],
    saw: { app: [[{ version: "2.0", body: "hi", headers: { ":authority": "app.test" } }]] },
  },
  {
    name: "gRPC's trailers pass",
    cluster: HTTP2,
    upstreams: {
      app: [
        {
          kind: "http2",
          answers: [{ headers: { "content-type": "application/grpc" }, trailers: { "grpc-status": "0" } }],
        },
      ],
    },
    send: [
      askHttp2(
        "POST /pkg.Service/Call",
        { "content-type": "application/grpc", te: "trailers" },
        { body: "call" },
      ),
    ],
    got: [{ trailers: { "grpc-status": "0" } }],
    saw: { app: [[{ headers: { te: "trailers" } }]] },
  },
  {
    name: "of TE, an HTTP/1.1 host gets trailers alone",
    send: ["trailers", "gzip, trailers", "gzip"].map((te) => ask("GET /", { te })),
    saw: { app: [["trailers", "trailers", undefined].map((te) => ({ headers: { te } }))] },
  },
  {
    name: "HTTP/1.0 with no Host, and no default for it",
    log: textLog("%RESPONSE_CODE% %RESPONSE_CODE_DETAILS%"),
    manager: { http_protocol_options: { accept_http_10: true } },
    send: [askRaw("GET / HTTP/1.0\r\n\r\n")],
    got: [400],
    saw: { app: [0] },
  },
  {
    name: "a route with no name has none in logs",
    log: textLog("%ROUTE_NAME%"),
    routes: [forward("/named", {}, { name: "given" }), forward("/")],
    send: ["GET /named", "GET /"],
    lines: ["given", "-"],
  },
  {
    name: "an upstream that resets or refuses the stream",
    cluster: HTTP2,
    upstreams: { app: [{ kind: "http2", answers: ["reset_stream", "refuse_stream"] }] },
    send: ["GET /", "GET /"],
    got: [503, 503],
    flags: ["UR", "UR"],
  },
  {
    name: "TLS to the upstream sends no name and checks nothing, unless asked to",
    cluster: dialTls(),
    upstreams: { app: [INNER] },
    saw: { app: [[{ tls: { serverName: undefined }, headers: { host: "app.test" } }]] },
  },
  {
    name: "TLS to the upstream with a name, a check and a client certificate",
    cluster: dialTls(
      { ...expecting("inner.test"), tls_certificates: [certificate(AUTHORITY.issue("proxy"))] },
      { sni: "inner.test" },
    ),
    upstreams: { app: [{ tls: { ...INNER.tls, ca: AUTHORITY.ca, requestCert: true } }] },
    saw: { app: [[{ tls: { serverName: "inner.test", client: "proxy" } }]] },
  },
  {
    name: "an upstream with the wrong name is refused",
    log: CODE_AND_FLAGS,
    cluster: dialTls(expecting("other.test")),
    upstreams: { app: [INNER] },
    got: [503],
    saw: { app: [0] },
    flags: ["UF"],
  },
  {
    name: "an upstream from another authority is refused",
    log: CODE_AND_FLAGS,
    cluster: dialTls(trusting(authority("another").ca)),
    upstreams: { app: [INNER] },
    got: [503],
    saw: { app: [0] },
  },
  {
    name: "HTTP/2 over TLS to the upstream",
    chains: [serveTls("app.test")],
    send: [secure("app.test")],
    cluster: { ...HTTP2, ...dialTls({ alpn_protocols: ["h2"] }) },
    upstreams: { app: [{ kind: "http2", ...INNER }] },
    saw: { app: [[{ version: "2.0" }]] },
  },
  {
    name: "a WebSocket is refused unless allowed",
    answers: [101],
    send: [upgrade()],
    got: [403],
    saw: { app: [0] },
  },
  {
    name: "a WebSocket carries bytes both ways",
    log: CODE_AND_BYTES,
    manager: WEBSOCKETS,
    answers: [101],
    send: [upgrade()],
    got: [{ status: 101, body: "echo" }],
  },
  {
    name: "a route may allow WebSockets by itself",
    log: CODE_AND_BYTES,
    route: WEBSOCKETS,
    answers: [101],
    send: [upgrade()],
    got: [101],
  },
  {
    name: "a route may forbid WebSockets",
    manager: WEBSOCKETS,
    route: { upgrade_configs: [{ upgrade_type: "websocket", enabled: false }] },
    answers: [101],
    send: [upgrade()],
    got: [403],
  },
  {
    name: "an upstream may decline a WebSocket",
    manager: WEBSOCKETS,
    answers: [401],
    send: [upgrade()],
    got: [401],
  },
  {
    name: "an upgrade to h2c is dropped, and the request served",
    send: [upgrade("h2c")],
    got: [200],
    saw: { app: [[{ headers: { upgrade: undefined } }]] },
  },
  {
    name: "an upgrade to anything else is refused",
    manager: WEBSOCKETS,
    send: [upgrade("spdy/3.1")],
    got: [403],
  },
];
