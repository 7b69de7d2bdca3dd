import { HTTP2 } from "../judge/fields.ts";
import type { Answer } from "../judge/hosts.ts";
import type { Scenario } from "../judge/scenario.ts";
import { ask, askHttp2 } from "../judge/steps.ts";
import { GRPC_WEB } from "./grpc-web.ts";

const OK = {
  headers: { "content-type": "application/grpc" },
  body: "\0\0\0\0\0",
  trailers: { "grpc-status": "0" },
};
const serving = (...answers: Answer[]) => ({
  cluster: HTTP2,
  upstreams: { app: [{ kind: "http2" as const, answers }] },
});
const call = (timeout?: string, type = "application/grpc") =>
  askHttp2(
    "POST /pkg.Service/Call",
    { "content-type": type, te: "trailers", ...(timeout && { "grpc-timeout": timeout }) },
    { body: "call" },
  );
const told = (...timeouts: (string | undefined)[]) => ({
  app: [timeouts.map((timeout) => ({ headers: { "grpc-timeout": timeout } }))],
});

export const deadlines: Scenario[] = [
  {
    name: "grpc-timeout is only passed on, unless the route asks for more",
    ...serving(OK),
    send: [call("1M")],
    saw: told("1M"),
  },
  {
    name: "grpc_timeout_header_max caps the header, and the offset comes off that",
    ...serving(OK),
    route: { max_stream_duration: { grpc_timeout_header_max: "60s", grpc_timeout_header_offset: "1s" } },
    send: [call("20S"), call("1H"), call(), call("soon")],
    saw: told("19000m", "59000m", undefined, "soon"),
  },
  {
    name: "a call ends at its deadline",
    ...serving("hang"),
    route: { max_stream_duration: { grpc_timeout_header_max: "0s" } },
    send: [call("1S")],
    got: [{ status: 200, headers: { "grpc-status": "4", "grpc-message": "downstream duration timeout" } }],
  },
  {
    name: "so does a gRPC-Web call, which keeps its header",
    ...serving("hang"),
    filters: [GRPC_WEB],
    route: { max_stream_duration: { grpc_timeout_header_max: "0s" } },
    send: [call("1S", "application/grpc-web")],
    got: [{ headers: { "grpc-message": "downstream duration timeout" } }],
    saw: told("1S"),
  },
  {
    name: "max_stream_duration stands in for grpc-timeout",
    ...serving(OK),
    route: { max_stream_duration: { max_stream_duration: "30s" } },
    send: [call(), call("1H")],
    saw: told("30000m", "30000m"),
  },
  {
    name: "max_stream_duration ends any request, and cuts a reply that has begun",
    answers: ["hang", "stall"],
    route: { timeout: "0.1s", max_stream_duration: { max_stream_duration: "1s" } },
    send: [ask("GET /"), ask("GET /")],
    got: [{ status: 504, body: "downstream duration timeout" }, { cut: true }],
  },
  {
    name: "the connection manager's max_stream_duration is the default, and is not passed on",
    ...serving("hang"),
    manager: { common_http_protocol_options: { max_stream_duration: "1s" } },
    send: [call("1H")],
    got: [{ headers: { "grpc-status": "4" } }],
    saw: told("1H"),
  },
  {
    name: "max_grpc_timeout caps the header, after the offset",
    ...serving(OK),
    route: { max_grpc_timeout: "60s", grpc_timeout_offset: "10s" },
    send: [call("30S"), call("1H"), call(), call("9S")],
    saw: told("20000m", "60000m", "60000m", "9000m"),
  },
  {
    name: "under max_grpc_timeout, the header is the route's timeout",
    ...serving("hang", OK, OK, 200),
    filters: [GRPC_WEB],
    route: { max_grpc_timeout: "0s" },
    send: [call("1S"), call(), call("1M", "application/grpc-web"), ask("GET /")],
    got: [{ headers: { "grpc-message": "upstream request timeout" } }, 200, 200, 200],
    saw: told("1000m", undefined, "60000m", undefined),
  },
];
