import { forward, HTTP2, percent, say, typed } from "../judge/fields.ts";
import type { Answer } from "../judge/hosts.ts";
import type { Scenario } from "../judge/scenario.ts";
import { ask, askHttp2 } from "../judge/steps.ts";

export const GRPC_WEB = {
  name: "envoy.filters.http.grpc_web",
  typed_config: typed("extensions.filters.http.grpc_web.v3.GrpcWeb"),
};
const CORS = { name: "envoy.filters.http.cors", typed_config: typed("extensions.filters.http.cors.v3.Cors") };
const ABORT = {
  name: "envoy.filters.http.fault",
  typed_config: typed("extensions.filters.http.fault.v3.HTTPFault", {
    abort: { http_status: 429, percentage: percent(100) },
  }),
};

const BINARY = { "content-type": "application/grpc-web+proto" };
const TEXT = { "content-type": "application/grpc-web-text", accept: "application/grpc-web-text" };
const GRPC = { "content-type": "application/grpc" };
const HI = "\0\0\0\0\x02hi";
const base64 = (text: string) => Buffer.from(text, "latin1").toString("base64");
const OK_FRAME = base64("\x80\0\0\0\x0fgrpc-status:0\r\n");
const TWO_MESSAGES = { headers: GRPC, body: HI + HI, trailers: { "grpc-status": "0" } };

const call = (headers: Record<string, string>, body = HI) => ask("POST /pkg.Service/Call", headers, { body });
/** Envoy closes an HTTP/1.1 connection if it answers before it has read the body. */
const overHttp2 = (path = "/pkg.Service/Call") => askHttp2(`POST ${path}`, BINARY, { body: HI });
const serving = (...answers: Answer[]) => ({
  filters: [GRPC_WEB],
  cluster: HTTP2,
  upstreams: { app: [{ kind: "http2" as const, answers }] },
});

export const grpcWeb: Scenario[] = [
  {
    name: "a binary call becomes gRPC, and its trailers a frame",
    ...serving(TWO_MESSAGES),
    send: [call(BINARY), overHttp2()],
    got: [{ headers: BINARY, body: `${HI}${HI}\ufffd\0\0\0\x0fgrpc-status:0\r\n` }, { trailers: undefined }],
    saw: { app: [[{ body: HI, headers: { ...GRPC, te: "trailers" } }, { body: HI }]] },
  },
  {
    name: "text is padded after each message, and only Accept asks for it",
    ...serving(TWO_MESSAGES),
    send: [call(TEXT, base64(HI)), call({ ...TEXT, accept: "*/*" }, base64(HI))],
    got: [{ body: base64(HI) + base64(HI) + OK_FRAME }, { headers: BINARY }],
    saw: { app: [[{ body: HI }, { body: HI }]] },
  },
  {
    name: "other requests pass as they are",
    ...serving(200),
    send: ["GET /", call({ "content-type": "application/grpc-web+json" })],
    got: [{ body: "status 200" }, { body: "status 200" }],
  },
  {
    name: "a reply that is not gRPC becomes a status and a message",
    ...serving(503, 404, 200),
    send: [call(BINARY), call(BINARY), call(BINARY)],
    got: [
      { status: 503, headers: { "grpc-status": "14", "grpc-message": "status 503" }, body: "" },
      { status: 404, headers: { "grpc-status": "12" } },
      { status: 200, headers: { "grpc-status": "2" } },
    ],
  },
  {
    name: "a host that cannot be reached",
    ...serving(),
    upstreams: { app: [{ kind: "refusing" }] },
    send: [call(TEXT, base64(HI))],
    got: [{ headers: { "grpc-status": "14" } }],
  },
  {
    name: "a direct response, and no route",
    ...serving(),
    routes: [say("/said", "hello"), forward("/other")],
    send: [overHttp2("/said"), overHttp2()],
    got: [{ headers: BINARY }, { headers: BINARY }],
  },
  {
    name: "a later filter's refusal is translated",
    ...serving(),
    filters: [GRPC_WEB, ABORT],
    send: [overHttp2()],
    got: [{ headers: { "grpc-status": "14" } }],
  },
  {
    name: "an earlier filter's refusal is not",
    ...serving(),
    filters: [ABORT, GRPC_WEB],
    send: [overHttp2()],
    got: [{ status: 429, headers: { "grpc-status": undefined } }],
  },
  {
    name: "a route may turn the filter off",
    ...serving(200),
    vhost: {
      typed_per_filter_config: { [GRPC_WEB.name]: typed("config.route.v3.FilterConfig", { disabled: true }) },
    },
    send: [call(BINARY)],
    saw: { app: [[{ headers: BINARY }]] },
  },
  {
    name: "the usual file: CORS on the virtual host, and no timeout",
    ...serving(TWO_MESSAGES),
    filters: [GRPC_WEB, CORS],
    route: { timeout: "0s", max_stream_duration: { grpc_timeout_header_max: "0s" } },
    vhost: {
      cors: {
        allow_origin_string_match: [{ prefix: "*" }],
        allow_headers: "content-type,x-grpc-web",
        max_age: "600",
        expose_headers: "grpc-status",
      },
    },
    send: [
      ask("OPTIONS /pkg.Service/Call", { origin: "http://a.test", "access-control-request-method": "POST" }),
      call({ ...TEXT, origin: "http://a.test" }, base64(HI)),
    ],
    got: [
      { headers: { "access-control-allow-headers": "content-type,x-grpc-web" } },
      { headers: { "access-control-expose-headers": "grpc-status" } },
    ],
  },
];
