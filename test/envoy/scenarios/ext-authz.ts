import { forward, header, redirect, say, typed } from "../judge/fields.ts";
import type { Answer } from "../judge/hosts.ts";
import type { Scenario } from "../judge/scenario.ts";
import type { Fields } from "../judge/setup.ts";
import { ask, askHttp2 } from "../judge/steps.ts";
import { enforced, limiting } from "./limits.ts";

export const EXT_AUTHZ = "envoy.filters.http.ext_authz";
export const authzFilter = (fields: Fields) => ({
  name: EXT_AUTHZ,
  typed_config: typed("extensions.filters.http.ext_authz.v3.ExtAuthz", fields),
});
export const authzOverride = (fields: Fields) => ({
  typed_per_filter_config: {
    [EXT_AUTHZ]: typed("extensions.filters.http.ext_authz.v3.ExtAuthzPerRoute", fields),
  },
});
export const names = (...exact: string[]) => ({ patterns: exact.map((each) => ({ exact: each })) });
export const httpService = (fields: Fields = {}, timeout = "30s") => ({
  http_service: { server_uri: { uri: "http://sso.test", cluster: "$sso", timeout }, ...fields },
});

const asking = (answers: Answer[], service: Fields = {}, rest: Fields = {}) => ({
  filters: [authzFilter({ ...httpService(service), ...rest })],
  upstreams: { sso: [answers] },
});
const CLIENT = { authorization: "Basic abc", cookie: "a=1", "x-team": ["red", "blue"], "x-user": "forged" };
const DENIAL = {
  status: 401,
  headers: {
    "content-type": "application/json",
    "www-authenticate": "Basic",
    "set-cookie": ["a=1", "b=2"],
    "x-why": "no",
  },
  body: '{"error":"who are you"}',
};
const CORS = { name: "envoy.filters.http.cors", typed_config: typed("extensions.filters.http.cors.v3.Cors") };
const ANY_ORIGIN = { cors: { allow_origin_string_match: [{ prefix: "http" }] } };
const FROM_A_PAGE = [
  ask("OPTIONS /", { origin: "http://a.test", "access-control-request-method": "PUT" }),
  ask("GET /", { origin: "http://a.test" }),
];

export const extAuthz: Scenario[] = [
  {
    name: "the service sees the method, the path and the credentials, and no more",
    ...asking([200]),
    send: [ask("PUT /orders?a=1", CLIENT, { body: "an order" })],
    got: [200],
    saw: {
      sso: [[{ method: "PUT", path: "/orders?a=1", body: "", headers: { cookie: undefined } }]],
      app: [[{ body: "an order" }]],
    },
  },
  {
    name: "a path prefix, listed headers and headers of the file's own",
    ...asking([200], {
      path_prefix: "/check",
      authorization_request: {
        allowed_headers: {
          patterns: [{ exact: "Cookie", ignore_case: true }, { prefix: "x-t" }, { exact: "X-User" }],
        },
        headers_to_add: [
          { key: "X-Was", value: "%REQ(x-user)%" },
          { key: "x-none", value: "%REQ(x-absent)%" },
          { key: "cookie", value: "ours" },
        ],
      },
    }),
    send: [ask("GET /a", CLIENT)],
    saw: { sso: [[{ path: "/check/a", headers: { "x-team": "red,blue", "x-was": "forged" } }]], app: [1] },
  },
  {
    name: "a fixed path, and the filter's own lists of headers",
    ...asking(
      [200],
      { path_override: "/check" },
      {
        allowed_headers: { patterns: [{ prefix: "x-" }] },
        disallowed_headers: names("x-user", "authorization"),
      },
    ),
    send: [ask("GET /a?b", { ...CLIENT, "x-envoy-auth-partial-body": "false" })],
    saw: { sso: [[{ path: "/check", headers: { "x-user": undefined } }]], app: [1] },
  },
  {
    name: "consent edits the request and the reply",
    ...asking(
      [
        {
          headers: {
            "x-user": "ann",
            "x-team": "green",
            "x-else": "1",
            "set-cookie": "s=1",
            "x-envoy-auth-headers-to-remove": "authorization, host",
          },
        },
      ],
      {
        authorization_response: {
          allowed_upstream_headers: names("x-user"),
          allowed_upstream_headers_to_append: names("x-team"),
          allowed_client_headers_on_success: names("set-cookie"),
        },
      },
    ),
    send: [ask("GET /", CLIENT)],
    got: [{ headers: { "set-cookie": "s=1" } }],
    saw: {
      sso: [1],
      app: [[{ headers: { "x-user": "ann", authorization: undefined, "x-else": undefined } }]],
    },
  },
  {
    name: "a denial reaches the client whole, and only 200 is consent",
    ...asking([DENIAL, { status: 302, headers: { location: "/login" }, body: "" }, 201, 204]),
    send: ["GET /", "GET /", "GET /", "GET /"],
    got: [{ status: 401, body: DENIAL.body }, 302, 201, 204],
    saw: { sso: [4], app: [0] },
    flags: ["UAEX", "UAEX", "UAEX", "UAEX"],
  },
  {
    name: "a denial with listed headers",
    ...asking([DENIAL], { authorization_response: { allowed_client_headers: names("set-cookie") } }),
    got: [{ status: 401, headers: { "x-why": undefined, "www-authenticate": "Basic" } }],
  },
  {
    name: "a denial of a gRPC call",
    ...asking([DENIAL]),
    send: [askHttp2("POST /a.B/C", { "content-type": "application/grpc" })],
    got: [{ status: 200, headers: { "grpc-status": "16" } }],
  },
  {
    name: "a service that fails lets nothing in",
    ...asking([500, "close"]),
    send: ["GET /", "GET /"],
    got: [403, 403],
    saw: { sso: [2], app: [0] },
  },
  {
    name: "a service that hangs, with a status of the file's choice",
    filters: [authzFilter({ ...httpService({}, "0.3s"), status_on_error: { code: "ServiceUnavailable" } })],
    upstreams: { sso: [["hang"]] },
    got: [503],
  },
  {
    name: "failure_mode_allow forgives a failure, but not a denial",
    ...asking([503, 403], {}, { failure_mode_allow: true, failure_mode_allow_header_add: true }),
    send: ["GET /", "GET /"],
    got: [200, 403],
    saw: { sso: [2], app: [[{ headers: { "x-envoy-auth-failure-mode-allowed": "true" } }]] },
  },
  {
    name: "the body, up to a limit",
    ...asking([200], {}, { with_request_body: { max_request_bytes: 5 } }),
    send: [ask("POST /", {}, { body: "12345" }), "GET /", ask("POST /", {}, { body: "123456" })],
    got: [200, 200, 413],
    saw: { sso: [[{ body: "12345" }, { body: "" }]], app: [[{ body: "12345" }, {}]] },
  },
  {
    name: "the start of a long body, of which the upstream gets all",
    ...asking([200], {}, { with_request_body: { max_request_bytes: 5, allow_partial_message: true } }),
    send: [ask("POST /", {}, { body: "1234567".repeat(200_000) })],
    saw: {
      sso: [[{ body: "12345", headers: { "x-envoy-auth-partial-body": "true" } }]],
      app: [[{ body: "1234567".repeat(200_000) }]],
    },
  },
  {
    name: "the innermost override decides",
    ...asking([403], {}, { with_request_body: { max_request_bytes: 2 } }),
    vhost: authzOverride({ disabled: true }),
    routes: [
      forward("/shut", {}, authzOverride({ check_settings: { disable_request_body_buffering: true } })),
      forward("/"),
    ],
    send: ["GET /", ask("POST /shut", {}, { body: "long" })],
    got: [200, 403],
  },
  {
    name: "it guards direct responses and redirects, but is not asked about a request with no route",
    ...asking([403]),
    routes: [say("/say", "secret"), redirect("/move", { path_redirect: "/x" })],
    send: ["GET /say", "GET /move", "GET /none"],
    got: [403, 403, 404],
  },
  {
    name: "a route is chosen before the service adds a header, and its edits come after",
    ...asking([{ headers: { "x-user": "ann" } }], {
      authorization_response: { allowed_upstream_headers: names("x-user") },
    }),
    routes: [
      say({ prefix: "/", headers: [{ name: "x-user", present_match: true }] }, "rerouted"),
      forward("/", {}, { request_headers_to_add: [header("x-user", "route")] }),
    ],
    saw: { sso: [1], app: [[{ headers: { "x-user": ["ann", "route"] } }]] },
  },
  {
    name: "it and a rate limit come before the redirect to TLS",
    ...asking([403, 200]),
    filters: [authzFilter(httpService()), ...limiting(enforced(1))],
    vhost: { require_tls: "ALL", ...authzOverride({ disabled: true }) },
    send: ["GET /", "GET /", "GET /"],
    got: [403, 301, 429],
  },
  {
    name: "after CORS, preflights pass and denials are readable",
    ...asking([403]),
    filters: [CORS, authzFilter(httpService())],
    vhost: ANY_ORIGIN,
    send: FROM_A_PAGE,
    got: [200, { status: 403, headers: { "access-control-allow-origin": "http://a.test" } }],
  },
  {
    name: "before CORS, neither",
    ...asking([403]),
    filters: [authzFilter(httpService()), CORS],
    vhost: ANY_ORIGIN,
    send: [ask("GET /", { origin: "http://a.test" })],
    got: [{ status: 403, headers: { "access-control-allow-origin": undefined } }],
  },
  {
    name: "before a rate limit, a denial costs no token",
    ...asking([403, 200]),
    filters: [authzFilter(httpService()), ...limiting(enforced(1))],
    send: ["GET /", "GET /", "GET /"],
    got: [403, 200, 429],
  },
];
