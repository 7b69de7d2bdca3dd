import { forward, header, percent, say, share, typed } from "../judge/fields.ts";
import type { Fields, Scenario } from "../judge/scenario.ts";
import { ask, hostsSee, release, times } from "../judge/steps.ts";
import { retrying } from "./retries.ts";

const LIMIT = "envoy.filters.http.local_ratelimit";
/** No token returns while a scenario plays. */
const bucket = (max_tokens: number) => ({ max_tokens, tokens_per_fill: 1, fill_interval: "3600s" });
const limitConfig = (fields: Fields) =>
  typed("extensions.filters.http.local_ratelimit.v3.LocalRateLimit", { stat_prefix: "$limit", ...fields });
const enforced = (tokens: number, fields: Fields = {}) => ({
  token_bucket: bucket(tokens),
  filter_enabled: share(100),
  filter_enforced: share(100),
  ...fields,
});
const limiting = (fields: Fields = {}) => [{ name: LIMIT, typed_config: limitConfig(fields) }];
const ownLimit = (fields: Fields) => ({ typed_per_filter_config: { [LIMIT]: limitConfig(fields) } });

/** A route whose requests carry their x-plan header as a descriptor. */
const byPlan = (tokens: number, value: string, fields: Fields = {}) => ({
  filters: limiting(),
  routes: [
    forward(
      "/",
      {
        rate_limits: [{ actions: [{ request_headers: { header_name: "x-plan", descriptor_key: "plan" } }] }],
      },
      ownLimit(
        enforced(tokens, {
          descriptors: [{ entries: [{ key: "plan", value }], token_bucket: bucket(1) }],
          ...fields,
        }),
      ),
    ),
  ],
});
const plans = (...names: string[]) => names.map((name) => ask("GET /", { "x-plan": name }));

export const limits: Scenario[] = [
  {
    name: "a bucket starts full, and then refuses",
    filters: limiting(enforced(2)),
    send: times(3, "GET /"),
    got: [200, 200, { status: 429, body: "local_rate_limited", headers: { "retry-after": undefined } }],
    flags: ["-", "-", "RL"],
    stats: { "limit.http_local_rate_limit.ok": 2, "limit.http_local_rate_limit.enforced": 1 },
  },
  {
    name: "nothing is limited unless filter_enabled says so",
    filters: limiting({ token_bucket: bucket(1) }),
    send: times(3, "GET /"),
    got: [200, 200, 200],
  },
  {
    name: "enabled but not enforced only counts, and marks the request",
    filters: limiting({
      token_bucket: bucket(1),
      filter_enabled: share(100),
      request_headers_to_add_when_not_enforced: [header("x-over", "1")],
    }),
    send: times(2, "GET /"),
    saw: { app: [[{ headers: { "x-over": undefined } }, { headers: { "x-over": "1" } }]] },
    stats: { "limit.http_local_rate_limit.rate_limited": 1, "limit.http_local_rate_limit.enforced": 0 },
  },
  {
    name: "a refusal's status and headers",
    filters: limiting(
      enforced(1, {
        status: { code: "ServiceUnavailable" },
        response_headers_to_add: [header("x-limited", "true")],
      }),
    ),
    send: times(2, "GET /"),
    got: [{ headers: { "x-limited": undefined } }, { status: 503, headers: { "x-limited": "true" } }],
  },
  {
    name: "x-ratelimit headers",
    filters: limiting(enforced(3, { enable_x_ratelimit_headers: "DRAFT_VERSION_03" })),
    send: times(2, "GET /"),
    got: ["2", "1"].map((left) => ({ headers: { "x-ratelimit-limit": "3", "x-ratelimit-remaining": left } })),
  },
  {
    name: "the filter's bucket is shared by all routes, direct ones too",
    filters: limiting(enforced(2)),
    routes: [forward("/a"), say("/b", "b")],
    send: ["GET /a", "GET /b", "GET /a", "GET /b"],
    got: [200, 200, 429, 429],
  },
  {
    name: "a request with no route spends a token too",
    filters: limiting(enforced(1)),
    routes: [forward("/a")],
    send: ["GET /b", "GET /a", "GET /b"],
    got: [404, 429, 429],
  },
  {
    name: "a route's limit replaces the filter's",
    filters: limiting(enforced(1)),
    routes: [forward("/own", {}, ownLimit(enforced(2))), forward("/")],
    send: [...times(3, "GET /own"), ...times(2, "GET /")],
    got: [200, 200, 429, 200, 429],
  },
  {
    name: "a virtual host's bucket is shared by its routes",
    filters: limiting(),
    vhost: ownLimit(enforced(1)),
    routes: [forward("/a"), forward("/b")],
    send: ["GET /a", "GET /b"],
    got: [200, 429],
  },
  {
    name: "a descriptor has a bucket of its own",
    ...byPlan(10, "free"),
    send: [...plans("free", "free", "paid", "paid"), "GET /"],
    got: [200, 429, 200, 200, 200],
  },
  {
    name: "a descriptor's request spends the default bucket too",
    ...byPlan(1, "free"),
    send: plans("free", "paid"),
    got: [200, 429],
  },
  {
    name: "always_consume_default_token_bucket: false",
    ...byPlan(1, "free", { always_consume_default_token_bucket: false }),
    send: plans("free", "paid", "paid"),
    got: [200, 200, 429],
  },
  {
    name: "a descriptor with no value has a bucket for each",
    ...byPlan(10, ""),
    send: [...plans("a", "b", "a"), "GET /", "GET /"],
    got: [200, 200, 429, 200, 200],
  },
  {
    name: "a bucket for each connection",
    filters: limiting(enforced(1, { local_rate_limit_per_downstream_connection: true })),
    send: ["GET /", ask("GET /", {}, { reuse: true }), "GET /"],
    got: [200, 429, 200],
  },
];

const mirrored = (policy: Fields = {}) => ({ request_mirror_policies: [{ cluster: "$shadow", ...policy }] });
const SHADOW = { upstreams: { shadow: [[200]] } };

export const mirroring: Scenario[] = [
  {
    name: "a copy has the body, and -shadow before the host's port",
    ...SHADOW,
    route: mirrored(),
    send: [ask("POST /a?b", { host: "app.test:81" }, { body: "order" })],
    saw: {
      shadow: [
        [
          {
            path: "/a?b",
            body: "order",
            headers: { host: "app.test-shadow:81", "x-envoy-internal": "true" },
          },
        ],
      ],
    },
  },
  {
    name: "disable_shadow_host_suffix_append",
    ...SHADOW,
    route: mirrored({ disable_shadow_host_suffix_append: true }),
    saw: { shadow: [[{ headers: { host: "app.test" } }]] },
  },
  {
    name: "a copy is taken after rewrites and header edits",
    ...SHADOW,
    routes: [
      forward(
        "/",
        { ...mirrored(), prefix_rewrite: "/v2/" },
        { request_headers_to_add: [header("x-added", "1")] },
      ),
    ],
    saw: { shadow: [[{ path: "/v2/", headers: { "x-added": "1" } }]] },
  },
  {
    name: "a share of none copies nothing",
    ...SHADOW,
    route: mirrored({ runtime_fraction: { default_value: percent(0) } }),
    send: times(3, "GET /"),
    saw: { app: [3], shadow: [0] },
  },
  {
    name: "the client does not wait for the mirror",
    upstreams: { shadow: [["hold"]] },
    route: mirrored(),
    send: ["GET /", hostsSee(2), release],
    got: [200],
  },
  {
    name: "a mirror's failure stays with the mirror",
    upstreams: { shadow: [[500]], dead: [{ kind: "refusing" }] },
    route: { request_mirror_policies: [{ cluster: "$shadow" }, { cluster: "$dead" }] },
    got: [200],
    stats: { "shadow.upstream_rq_500": 1, "dead.upstream_cx_connect_fail": 1 },
  },
  {
    name: "one copy, however often the request is retried",
    upstreams: { app: [[503, 200]], shadow: [[503]] },
    route: { ...mirrored(), ...retrying("5xx") },
    saw: { app: [2], shadow: [1] },
  },
  {
    name: "a route's mirrors replace the virtual host's",
    upstreams: { shadow: [[200]], own: [[200]] },
    vhost: mirrored(),
    routes: [forward("/own", mirrored({ cluster: "$own" })), say("/direct", "hi"), forward("/")],
    send: ["GET /own", "GET /direct", "GET /"],
    saw: { own: [[{ path: "/own" }]], shadow: [[{ path: "/" }]] },
  },
  {
    name: "no copy goes when the primary has no host",
    upstreams: { app: [], shadow: [[200]] },
    route: mirrored(),
    got: [503],
    saw: { shadow: [0] },
  },
  {
    name: "no copy goes of a request that was limited",
    ...SHADOW,
    filters: limiting(enforced(1)),
    route: mirrored(),
    send: times(2, "GET /"),
    saw: { shadow: [1] },
  },
];

const CORS = { name: "envoy.filters.http.cors", typed_config: typed("extensions.filters.http.cors.v3.Cors") };
const sharing = (policy: Fields = {}) => ({
  filters: [CORS],
  vhost: {
    typed_per_filter_config: {
      [CORS.name]: typed("extensions.filters.http.cors.v3.CorsPolicy", {
        allow_origin_string_match: [{ exact: "https://a.test" }],
        ...policy,
      }),
    },
  },
});
const from = (origin: string) => ask("GET /", { origin });
const preflight = (origin: string, more = {}) =>
  ask("OPTIONS /", { origin, "access-control-request-method": "PUT", ...more });
const allows = (origin: string | undefined) => ({ headers: { "access-control-allow-origin": origin } });

export const cors: Scenario[] = [
  {
    name: "a preflight is answered by the proxy",
    ...sharing({
      allow_methods: "GET, PUT",
      allow_headers: "x-a,x-b",
      max_age: "600",
      allow_credentials: true,
      expose_headers: "x-c",
    }),
    send: [preflight("https://a.test")],
    got: [
      {
        status: 200,
        headers: { "access-control-allow-methods": "GET, PUT", "access-control-max-age": "600" },
      },
    ],
    saw: { app: [0] },
  },
  {
    name: "an allowed origin's request is marked, and no other",
    ...sharing({ expose_headers: "x-c", allow_credentials: true }),
    send: [from("https://a.test"), from("https://b.test"), "GET /"],
    got: [allows("https://a.test"), allows(undefined), allows(undefined)],
    saw: { app: [3] },
  },
  {
    name: "another origin's preflight goes upstream, as does a plain OPTIONS",
    ...sharing(),
    // They have bodies because a bodiless OPTIONS is among the differences.
    send: [
      { origin: "https://b.test", "access-control-request-method": "PUT" },
      { origin: "https://a.test" },
    ].map((headers) => ask("OPTIONS /", { ...headers, "content-length": "1" }, { body: "?" })),
    saw: { app: [2] },
  },
  {
    name: "forward_not_matching_preflights: false",
    ...sharing({ forward_not_matching_preflights: false }),
    send: [preflight("https://b.test")],
    got: [allows(undefined)],
    saw: { app: [0] },
  },
  {
    name: "wildcards echo what was asked",
    ...sharing({ allow_origin_string_match: [{ exact: "*" }], allow_methods: "*", allow_headers: "*" }),
    send: [preflight("https://b.test", { "access-control-request-headers": "x-z" })],
    got: [
      {
        headers: {
          "access-control-allow-origin": "https://b.test",
          "access-control-allow-methods": "PUT",
          "access-control-allow-headers": "x-z",
        },
      },
    ],
  },
  {
    name: "origins by suffix and by regular expression",
    ...sharing({
      allow_origin_string_match: [{ suffix: ".a.test" }, { safe_regex: { regex: "http://dev\\d" } }],
    }),
    send: ["https://x.a.test", "http://dev1", "http://dev1.test"].map(from),
    got: ["https://x.a.test", "http://dev1", undefined].map(allows),
  },
  {
    name: "a local reply is marked too",
    ...sharing(),
    upstreams: { app: [] },
    send: [from("https://a.test")],
    got: [{ status: 503, ...allows("https://a.test") }],
  },
  {
    name: "a policy does nothing without the filter",
    ...sharing(),
    filters: [],
    send: [from("https://a.test")],
    got: [allows(undefined)],
  },
];

const FAULT = "envoy.filters.http.fault";
const faultConfig = (fields: Fields) => typed("extensions.filters.http.fault.v3.HTTPFault", fields);
const injecting = (fields: Fields) => [{ name: FAULT, typed_config: faultConfig(fields) }];
const abort = (http_status: number, chance = 100) => ({
  abort: { http_status, percentage: percent(chance) },
});
const DELAY = { delay: { fixed_delay: "0.05s", percentage: percent(100) } };

export const faults: Scenario[] = [
  {
    name: "an abort",
    filters: injecting(abort(418)),
    got: [{ status: 418, body: "fault filter abort" }],
    saw: { app: [0] },
    flags: ["FI"],
  },
  { name: "an abort of none", filters: injecting(abort(503, 0)), got: [200] },
  { name: "a delay", filters: injecting(DELAY), got: [200], flags: ["DI"] },
  { name: "a delay and then an abort", filters: injecting({ ...DELAY, ...abort(503) }), flags: ["DI,FI"] },
  {
    name: "only for requests with a header",
    filters: injecting({ ...abort(503), headers: [{ name: "x-chaos", present_match: true }] }),
    send: [ask("GET /", { "x-chaos": "1" }), "GET /"],
    got: [503, 200],
  },
  {
    name: "a route's own fault, which is not retried",
    filters: injecting({}),
    routes: [
      forward("/bad", retrying("5xx"), { typed_per_filter_config: { [FAULT]: faultConfig(abort(500)) } }),
      forward("/"),
    ],
    send: ["GET /bad", "GET /"],
    got: [500, 200],
    saw: { app: [1] },
  },
  {
    name: "filters act in the order of the file",
    filters: [
      ...injecting({ ...abort(503), headers: [{ name: "x-chaos", present_match: true }] }),
      ...limiting(enforced(1)),
    ],
    send: [ask("GET /", { "x-chaos": "1" }), "GET /", "GET /"],
    got: [503, 200, 429],
  },
];
