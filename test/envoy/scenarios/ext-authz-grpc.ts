import { expect } from "vitest";
import { checkAnswer, checkService } from "../judge/check-service.ts";
import { forward, HTTP2, typed } from "../judge/fields.ts";
import type { Answer } from "../judge/hosts.ts";
import type { Difference, Scenario } from "../judge/scenario.ts";
import type { Fields } from "../judge/setup.ts";
import { ask, askHttp2 } from "../judge/steps.ts";
import { authzFilter, authzOverride, httpService, names } from "./ext-authz.ts";
import { bearer, JWT_AUTHN, jwtFilter, token } from "./jwt-authn.ts";

const filter = (rest: Fields = {}, service: Fields = {}) =>
  authzFilter({
    transport_api_version: "V3",
    grpc_service: { envoy_grpc: { cluster_name: "$sso" }, timeout: "30s", ...service },
    ...rest,
  });
const asking = (answers: Answer[], rest: Fields = {}, service: Fields = {}) => ({
  filters: [filter(rest, service)],
  upstreams: { sso: checkService(...answers) },
  clusters: { sso: HTTP2 },
});
const option = (key: string, value: string, rest: Fields = {}) => ({ header: { key, value }, ...rest });
const consent = (ok_response: Fields) => checkAnswer({ ok_response });
const denial = (denied_response?: Fields) => checkAnswer({ status: { code: 7 }, denied_response });
const OK = checkAnswer({});
const APPEND = { append: { value: true } };
const showing = (...texts: string[]) => ({
  sso: [texts.map((text) => ({ body: expect.stringContaining(text) }))],
});
const GRPC_WEB = {
  name: "envoy.filters.http.grpc_web",
  typed_config: typed("extensions.filters.http.grpc_web.v3.GrpcWeb"),
};
const WEB_CALL = ask("POST /a.B/C", { "content-type": "application/grpc-web+proto" }, { body: "\0\0\0\0\0" });

export const extAuthzGrpc: Scenario[] = [
  {
    name: "the service sees the whole head, and both ends of the connection",
    ...asking([OK]),
    send: [
      ask("GET /a?b=1", {
        "X-Team": ["red", "blue"],
        "x-odd": "\xff",
        "x-forwarded-for": "10.0.0.1",
        "x-forwarded-proto": "https",
      }),
      askHttp2("GET /two", { cookie: ["a=1", "b=2"] }),
    ],
    got: [200, 200],
    saw: { ...showing('"x-team": "red,blue"', '"protocol": "HTTP/2"'), app: [2] },
  },
  {
    name: "an authority, metadata and lists of headers",
    ...asking(
      [OK],
      { allowed_headers: names("x-a", "x-b"), disallowed_headers: names("x-b") },
      {
        envoy_grpc: { cluster_name: "$sso", authority: "sso.test" },
        initial_metadata: [{ key: "x-key", value: "k" }],
      },
    ),
    send: [ask("GET /", { "x-a": "1", "x-b": "2", "x-c": "3" })],
    saw: { sso: [[{ headers: { ":authority": "sso.test", "x-key": "k" } }]], app: [1] },
  },
  {
    name: "context from the virtual host and the route",
    ...asking([OK]),
    vhost: authzOverride({ check_settings: { context_extensions: { host: "h", both: "outer" } } }),
    routes: [
      forward("/open", {}, authzOverride({ disabled: true })),
      forward(
        "/body",
        {},
        authzOverride({
          check_settings: { with_request_body: { max_request_bytes: 9, pack_as_bytes: true } },
        }),
      ),
      forward("/", {}, authzOverride({ check_settings: { context_extensions: { both: "inner" } } })),
    ],
    send: ["GET /", "GET /open", ask("POST /body", {}, { body: "abc" })],
    saw: { ...showing('"both": "inner"', '"body": "abc"'), app: [3] },
  },
  {
    name: "the body as text",
    ...asking([OK], { with_request_body: { max_request_bytes: 4, allow_partial_message: true } }),
    send: [
      ask("POST /", {}, { body: "zoë" }),
      ask("POST /", {}, { body: "abcdef" }),
      ask("POST /", {}, { body: "" }),
    ],
    saw: { ...showing('"body": "zoë"', '"body": "abcd"', "POST"), app: [3] },
  },
  {
    name: "a WebSocket, whose bytes are no body",
    ...asking([OK], { with_request_body: { max_request_bytes: 1 } }),
    manager: { upgrade_configs: [{ upgrade_type: "websocket" }] },
    answers: [101],
    logFilter: {
      status_code_filter: { comparison: { op: "GE", value: { default_value: 500, runtime_key: "unset" } } },
    },
    send: [ask("GET /", { connection: "upgrade", upgrade: "websocket" })],
    got: [{ status: 101, body: "echo" }],
  },
  {
    name: "the body as bytes",
    ...asking([OK], { with_request_body: { max_request_bytes: 4, pack_as_bytes: true } }),
    send: [ask("POST /", {}, { body: "abc" })],
    saw: { ...showing('"raw_body": "YWJj"'), app: [1] },
  },
  {
    name: "the payload of a token",
    ...asking([OK]),
    filters: [
      jwtFilter({ payload_in_metadata: "jwt" }),
      filter({ metadata_context_namespaces: [JWT_AUTHN] }),
    ],
    send: [bearer(token({ roles: ["a"], level: 2 }))],
    saw: { ...showing('"text": "ann"'), app: [1] },
  },
  {
    name: "consent edits headers, the query and the reply",
    ...asking([
      consent({
        headers: [
          option("X-User", "zoë"),
          option("x-team", "green", APPEND),
          option("x-new", "1", APPEND),
          option("x-empty", ""),
          option("host", "inner.test"),
        ],
        headers_to_remove: ["Authorization", "host"],
        query_parameters_to_set: [{ key: "user", value: "ann" }],
        query_parameters_to_remove: ["key"],
        response_headers_to_add: [
          option("x-a", "more"),
          option("x-b", "new", { append: { value: false } }),
          option("x-c", "unused", { append_action: 1 }),
          option("x-d", "unused", { append_action: 3 }),
          option("x-e", "new", { append_action: 2 }),
        ],
      }),
    ]),
    answers: [{ headers: { "x-a": "old", "x-b": "old", "x-c": "old", "x-e": "old" } }],
    send: [
      ask("GET /?z=%20&key=1&user=forged&user=2", {
        "x-user": "forged",
        "x-team": "red",
        authorization: "Basic a",
      }),
    ],
    got: [{ headers: { "x-a": ["old", "more"], "x-b": "new" } }],
    saw: { sso: [1], app: [[{ path: "/?user=ann&z=%20", headers: { authorization: undefined } }]] },
  },
  {
    name: "append_action on a header for the upstream",
    ...asking([
      consent({
        headers: [0, 1, 2, 3].flatMap((append_action) =>
          ["old", "new"].map((age) => option(`x-${age}-${append_action}`, "service", { append_action })),
        ),
      }),
    ]),
    send: [ask("GET /", Object.fromEntries([0, 1, 2, 3].map((action) => [`x-old-${action}`, "client"])))],
    got: [200],
  },
  {
    name: "denials",
    ...asking([
      denial(),
      denial({
        status: { code: 401 },
        headers: [option("set-cookie", "a=1"), option("set-cookie", "b=2"), option("x-more", "1", APPEND)],
        body: "who?",
      }),
      denial({ headers: [option("content-type", "text/html")], body: "<p>no" }),
      checkAnswer({ status: { code: 16 }, ok_response: {} }),
    ]),
    send: ["GET /", "GET /", "GET /", "GET /"],
    got: [403, { status: 401, body: "who?" }, 403, 403],
    saw: { sso: [4], app: [0] },
  },
  {
    name: "failures",
    ...asking(
      [
        checkAnswer({}, "5"),
        404,
        { ...(OK as object), body: "" },
        "reset_stream",
        checkAnswer({ status: { code: 13 }, error_response: { status: { code: 502 }, body: "down" } }),
      ],
      { status_on_error: { code: 503 } },
    ),
    send: ["GET /", "GET /", "GET /", "GET /", "GET /"],
    got: [503, 503, 503, 503, { status: 502, body: "down" }],
    saw: { sso: [5], app: [0] },
  },
  {
    name: "a consent whose trailers have no status",
    ...asking([
      {
        ...(OK as Fields),
        headers: { "content-type": "application/grpc", "grpc-status": "0" },
        trailers: { a: "b" },
      },
    ]),
    got: [403],
  },
  {
    name: "failure_mode_allow",
    ...asking([checkAnswer({}, "5"), denial()], { failure_mode_allow: true }),
    send: ["GET /", "GET /"],
    got: [200, 403],
  },
  {
    name: "after grpc_web",
    ...asking([denial({ body: "no" })]),
    filters: [GRPC_WEB, filter()],
    send: [WEB_CALL],
    got: [403],
  },
  {
    name: "before grpc_web",
    ...asking([denial({ body: "no" })]),
    filters: [filter(), GRPC_WEB],
    send: [WEB_CALL],
    got: [403],
  },
];

export const guardDifferences: Difference[] = [
  {
    name: "an answer of two messages",
    ...asking([checkAnswer([{}, { status: { code: 7 } }])], { failure_mode_allow: true }),
    envoy: { got: [403] },
    weir: { got: [500], saw: { app: [0] } },
  },
  {
    name: "an HTTP answer with a status above 599",
    filters: [authzFilter({ ...httpService(), failure_mode_allow: true })],
    upstreams: { sso: [[600]] },
    envoy: { got: [600] },
    weir: { got: [500], saw: { app: [0] } },
  },
  {
    name: "a consent that changes the path",
    ...asking([consent({ headers: [option(":path", "/other")] })], { failure_mode_allow: true }),
    envoy: { saw: { sso: [1], app: [[{ path: "/other" }]] } },
    weir: { got: [500], saw: { sso: [1], app: [0] } },
  },
  {
    name: "escapes in the query that a token is taken from",
    filters: [jwtFilter()],
    send: [`GET /?access_token=${token()}&a=1%26b`],
    envoy: { saw: { app: [[{ path: "/?a=1&b" }]] } },
    weir: { saw: { app: [[{ path: "/?a=1%26b" }]] } },
  },
];
