/** Requests that get past a guard if it reads them otherwise than Envoy does. */
import { forward, say, textLog, typed } from "../judge/fields.ts";
import type { Scenario } from "../judge/scenario.ts";
import type { Fields } from "../judge/setup.ts";
import { ask, askHttp2, askRaw, times } from "../judge/steps.ts";
import { authzFilter, authzOverride, httpService, names } from "./ext-authz.ts";
import { jwtFilter, token } from "./jwt-authn.ts";
import { rbacFilter } from "./rbac.ts";

const policy =
  (action: string) =>
  (...principals: Fields[]) =>
    rbacFilter({ rules: { action, policies: { only: { permissions: [{ any: true }], principals } } } });
const allowing = policy("ALLOW");
const denying = policy("DENY");
const is = (name: string, exact: string) => ({ name, string_match: { exact } });
const has = (name: string, exact: string) => ({ header: is(name, exact) });
const raw = (target: string, lines = "") =>
  askRaw(`GET ${target} HTTP/1.1\r\nhost: app.test\r\n${lines}\r\n`);
const twice = (name: string) => raw("/", `${name}: other\r\n${name}: good\r\n`);
const forRbac = (fields: Fields) => ({
  typed_per_filter_config: { "envoy.filters.http.rbac": typed("config.route.v3.FilterConfig", fields) },
});
const internal = (address_prefix: string, prefix_len: number) => ({
  internal_address_config: { cidr_ranges: [{ address_prefix, prefix_len }] },
});
const NO_RULES = typed("extensions.filters.http.rbac.v3.RBACPerRoute");
const WEBSOCKETS = { upgrade_configs: [{ upgrade_type: "websocket" }] };
const UPGRADE = ask("GET /", { connection: "keep-alive, Upgrade", upgrade: "websocket" });
const IS_UPGRADE = { prefix: "/", headers: [is("upgrade", "websocket")] };
const JOINED = [
  ...["accept", "accept-encoding", "authorization", "cache-control", "content-encoding", "content-type"],
  ...[
    "access-control-request-headers",
    "access-control-request-method",
    "grpc-accept-encoding",
    "grpc-timeout",
  ],
  ...[
    "if-match",
    "if-modified-since",
    "if-none-match",
    "if-range",
    "if-unmodified-since",
    "origin",
    "pragma",
  ],
  ...["referer", "user-agent", "via", "x-client-trace-id", "x-forwarded-host", "x-forwarded-port"],
  ...["authentication", "cdn-loop", "proxy-status", "x-envoy-attempt-count", "x-envoy-is-timeout-retry"],
  ...["x-envoy-decorator-operation", "x-envoy-downstream-service-cluster", "x-envoy-downstream-service-node"],
  ...["x-envoy-external-address", "x-envoy-original-host", "x-envoy-original-path"],
];
const WITH_TRAILER = askRaw(
  "POST / HTTP/1.1\r\nhost: app.test\r\ntransfer-encoding: chunked\r\n\r\n1\r\na\r\n0\r\nx-user: root\r\n\r\n",
);
const TRAILERS = { http_protocol_options: { enable_trailers: true } };
const BYTES = Array.from({ length: 255 }, (_, index) => index + 1);
const [GOOD, BAD] = [token(), token({}, {}, "another secret")];

export const guardedReading: Scenario[] = [
  {
    name: "rbac sees an upgrade, and TE",
    manager: WEBSOCKETS,
    filters: [denying(has("upgrade", "websocket"), has("te", "trailers"))],
    send: [UPGRADE, ask("GET /", { upgrade: "websocket" }), ask("GET /", { te: "gzip, trailers" })],
    got: [403, 200, 403],
  },
  {
    name: "a rule of jwt_authn sees an upgrade",
    manager: WEBSOCKETS,
    filters: [jwtFilter({}, { rules: [{ match: IS_UPGRADE, requires: { provider_name: "one" } }] })],
    send: [UPGRADE, "GET /"],
    got: [401, 200],
  },
  {
    name: "a route sees an upgrade",
    manager: WEBSOCKETS,
    routes: [say(IS_UPGRADE, "socket"), say("/", "page")],
    send: [UPGRADE, "GET /"],
    got: [{ body: "socket" }, { body: "page" }],
  },
  {
    name: "an HTTP service can be shown an upgrade",
    manager: WEBSOCKETS,
    filters: [authzFilter({ ...httpService(), allowed_headers: names("upgrade") })],
    upstreams: { sso: [[403]] },
    send: [UPGRADE],
    saw: { sso: [[{ headers: { upgrade: "websocket" } }]] },
  },
  {
    name: "Connection cannot take away who the client is",
    log: textLog("%RESPONSE_CODE%"),
    filters: [denying({ remote_ip: { address_prefix: "10.0.0.0", prefix_len: 8 } })],
    send: [
      "X-Forwarded-For",
      "close, x-forwarded-proto",
      ":path",
      "a,b,c,d,e,f,g,h,i,j",
      "a,b,c,d,e,f,g,h,i",
    ].map((connection) => ask("GET /", { "x-forwarded-for": "10.0.0.1", connection })),
    got: [400, 400, 400, 400, 403],
  },
  {
    name: "the lines of a well-known header are judged as one",
    filters: [allowing(...[...JOINED, "x-own"].map((name) => has(name, "good")))],
    send: [...JOINED, "x-own"].map(twice),
    got: [...times(JOINED.length, 403), 200],
  },
  {
    name: "an empty line does not hide the last hop",
    filters: [denying({ remote_ip: { address_prefix: "10.0.0.0", prefix_len: 8 } })],
    send: [ask("GET /", { "x-forwarded-for": ["10.0.0.1", ""] })],
    got: [403],
  },
  {
    name: "the scheme is the one that the client or its proxy states",
    filters: [denying(has(":scheme", "https"))],
    send: [
      "GET /",
      ask("GET /", { "x-forwarded-proto": "HTTPS" }),
      askHttp2("GET /", { ":scheme": "https" }),
    ],
    got: [200, 403, 403],
  },
  {
    name: "a pattern is matched byte by byte",
    filters: [denying({ header: { name: "x-name", string_match: { safe_regex: { regex: "é.*|a.b" } } } })],
    send: [raw("/", "x-name: éa\r\n"), raw("/", "x-name: aéb\r\n")],
    got: [403, 200],
  },
  {
    name: "normalize_path resolves dot segments that have parameters",
    manager: { normalize_path: true },
    filters: [denying({ url_path: { path: { prefix: "/admin" } } })],
    send: [
      "/a/..;/admin",
      "/a/..;b=c/admin",
      "/.;/admin",
      "/a/%2e%2e;/admin",
      "/a\\..;/admin",
      "/%%36%31dmin",
    ].map((target) => raw(target)),
    got: [403, 403, 403, 200, 200, 200],
  },
  {
    name: "normalize_path spells each byte in one way, and refuses NUL",
    manager: { normalize_path: true },
    send: [
      raw(`/${BYTES.map((byte) => `%${byte.toString(16).padStart(2, "0")}`).join("")}`),
      raw(`/${String.fromCharCode(...BYTES.slice(32, 126)).replace(/[#?]/g, "")}?{|}`),
      raw("/a%00"),
    ],
    got: [200, 200, 400],
  },
  {
    name: "the token is in the first cookie of exactly that name",
    filters: [jwtFilter({ from_cookies: ["t"] })],
    send: [`t =${GOOD}; t=${BAD}`, `t; t=${GOOD}`, `a=1;  t="${GOOD}"; t=${BAD}`].map((cookie) =>
      ask("GET /", { cookie }),
    ),
    got: [401, 200, 200],
  },
  {
    name: "rbac sees the host that a service has set",
    filters: [
      authzFilter(httpService({ authorization_response: { allowed_upstream_headers: names("host") } })),
      denying(has(":authority", "admin.test")),
    ],
    upstreams: { sso: [[{ headers: { host: "admin.test" } }]] },
    got: [403],
  },
  {
    name: "the config beside disabled: true counts for nothing",
    filters: [denying({ any: true })],
    vhost: forRbac({ disabled: true, config: NO_RULES }),
    routes: [forward("/on", {}, forRbac({ config: {} })), forward("/")],
    send: ["GET /on", "GET /"],
    got: [403, 200],
  },
  {
    name: "require_tls asks the service first, whatever the virtual host says, and takes one protocol only",
    filters: [authzFilter(httpService())],
    upstreams: { sso: [[403, 200]] },
    vhost: { require_tls: "ALL", ...authzOverride({ disabled: true }) },
    send: ["GET /", "GET /", ask("GET /", { "x-forwarded-proto": ["http", "https"] })],
    got: [403, 301, 301],
  },
  {
    name: "a missing header that counts as empty is present",
    filters: [
      allowing({ header: { name: "x-key", present_match: false, treat_missing_header_as_empty: true } }),
    ],
    got: [403],
  },
  {
    name: "a host with a trailing dot is another, also where ports are ignored",
    table: {
      ignore_port_in_host_matching: true,
      virtual_hosts: [{ name: "open", domains: ["open.test"], routes: [say("/", "open")] }],
    },
    send: ["open.test:80", "open.test.", "open.test.:80"].map((host) => ask("GET /", { host })),
    got: [200, 404, 404],
  },
  {
    name: "the trailers of an HTTP/1.1 request are dropped",
    cluster: TRAILERS,
    send: [WITH_TRAILER],
    saw: { app: [[{ body: "a", trailers: undefined }]] },
  },
  {
    name: "with enable_trailers they pass",
    manager: TRAILERS,
    cluster: TRAILERS,
    send: [WITH_TRAILER],
    saw: { app: [[{ trailers: { "x-user": "root" } }]] },
  },
  {
    name: "::/0 makes no IPv4 client internal",
    manager: { use_remote_address: true, ...internal("::", 0) },
    saw: { app: [[{ headers: { "x-envoy-internal": undefined } }]] },
  },
  {
    name: "an IPv4 range makes no mapped address internal",
    manager: internal("10.0.0.0", 8),
    send: ["::ffff:10.0.0.1", "10.0.0.1"].map((client) => ask("GET /", { "x-forwarded-for": client })),
    saw: { app: [[undefined, "true"].map((mark) => ({ headers: { "x-envoy-internal": mark } }))] },
  },
];
