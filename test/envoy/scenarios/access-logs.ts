import { forward, say, textLog } from "../judge/fields.ts";
import type { Scenario } from "../judge/scenario.ts";
import type { Fields } from "../judge/setup.ts";
import { ask } from "../judge/steps.ts";

const json = (json_format: Fields) => ({ log_format: { json_format } });

export const accessLogs: Scenario[] = [
  {
    name: "the request as it was forwarded",
    log: textLog(
      "%REQ(:METHOD)% %REQ(:PATH)% %REQ(X-ENVOY-ORIGINAL-PATH?:PATH)% %REQ(:AUTHORITY)% %REQ(X-FORWARDED-PROTO)% %REQ(X-TAG)%",
    ),
    route: { prefix_rewrite: "/v2/", host_rewrite_literal: "inner.test" },
    send: [ask("GET /a?b", { "x-tag": ["1", "2"] })],
    lines: ["GET /v2/a?b /a?b inner.test http 1"],
  },
  {
    name: "a request that was not forwarded",
    log: textLog(
      "%REQ(:PATH)% %REQ(:AUTHORITY)% %UPSTREAM_HOST% %UPSTREAM_CLUSTER% %RESP(X-ENVOY-UPSTREAM-SERVICE-TIME)% %BYTES_SENT%",
    ),
    routes: [say("/", "hello")],
    lines: ["/ app.test - - - 5"],
  },
  {
    name: "sizes, response headers and lengths",
    log: textLog("%BYTES_RECEIVED% %BYTES_SENT% %RESP(X-KIND):3% %RESP(X-NONE?X-KIND)% 100%%"),
    answers: [{ headers: { "x-kind": "queued" }, body: "four" }],
    send: [ask("POST /", {}, { body: "hi" })],
    lines: ["2 4 que queued 100%"],
  },
  {
    name: "the path with and without its query",
    log: textLog("%PATH% %PATH(NQ:ORIG)% %PATH(WQ:PATH)%"),
    route: { prefix_rewrite: "/v2/" },
    send: ["GET /a?b"],
    lines: ["/a?b /a /v2/a?b"],
  },
  {
    name: "addresses",
    log: textLog(
      "%DOWNSTREAM_REMOTE_ADDRESS% %DOWNSTREAM_DIRECT_REMOTE_ADDRESS_WITHOUT_PORT% %DOWNSTREAM_LOCAL_ADDRESS_WITHOUT_PORT% %UPSTREAM_REMOTE_ADDRESS_WITHOUT_PORT%",
    ),
    send: [ask("GET /", { "x-forwarded-for": "203.0.113.7" })],
    lines: ["203.0.113.7:0 127.0.0.1 127.0.0.1 127.0.0.1"],
  },
  {
    name: "the route's name and the long flags",
    log: textLog("%ROUTE_NAME% %RESPONSE_FLAGS_LONG% %START_TIME(%z %Z)%"),
    routes: [forward("/", {}, { name: "orders" })],
    upstreams: { app: [] },
    lines: ["orders NoHealthyUpstream +0000 UTC"],
  },
  {
    name: "JSON keeps types, nests, and escapes",
    log: json({
      code: "%RESPONSE_CODE%",
      flags: "%RESPONSE_FLAGS%",
      none: "%REQ(X-NONE)%",
      both: "%PROTOCOL% %REQ(X-NONE)%",
      inner: { agent: "%REQ(USER-AGENT)%", fixed: "text", number: 7 },
    }),
    send: [ask("GET /", { "user-agent": 'a "b" \\' })],
    lines: [
      {
        code: 200,
        flags: "-",
        none: null,
        both: "HTTP/1.1 -",
        inner: { agent: 'a "b" \\', fixed: "text", number: 7 },
      },
    ],
  },
  {
    name: "a filter on the status",
    log: textLog("%RESPONSE_CODE%"),
    logFilter: {
      status_code_filter: { comparison: { op: "GE", value: { default_value: 400, runtime_key: "unset" } } },
    },
    answers: [399, 400, 200, 503],
    send: ["GET /", "GET /", "GET /", "GET /"],
    lines: ["400", "503"],
  },
  {
    name: "a request with no route shows the listener's headers",
    log: textLog("%REQ(X-FORWARDED-PROTO)% %REQ(X-ENVOY-EXTERNAL-ADDRESS)% %UPSTREAM_REQUEST_ATTEMPT_COUNT%"),
    manager: { use_remote_address: true },
    routes: [forward("/a")],
    lines: ["http 127.0.0.1 0"],
  },
  {
    name: "omit_empty_values leaves no dash in a line",
    log: {
      log_format: {
        ...textLog("[%REQ(X-NONE)%] %RESPONSE_FLAGS% %RESPONSE_CODE%").log_format,
        omit_empty_values: true,
      },
    },
    lines: ["[] - 200"],
  },
  {
    name: "omit_empty_values leaves no null in JSON",
    log: {
      log_format: {
        omit_empty_values: true,
        json_format: {
          code: "%RESPONSE_CODE%",
          none: "%REQ(X-NONE)%",
          text: "[%REQ(X-NONE)%]",
          inner: { none: "%REQ(X-NONE)%" },
          list: ["%REQ(X-NONE)%", "%PROTOCOL%"],
        },
      },
    },
    lines: [{ code: 200, none: undefined, text: "[]", inner: undefined, list: ["HTTP/1.1"] }],
  },
];
