import { forward, header, say, share, typed } from "../judge/fields.ts";
import type { Scenario } from "../judge/scenario.ts";
import type { Fields } from "../judge/setup.ts";
import { ask, times } from "../judge/steps.ts";

const LIMIT = "envoy.filters.http.local_ratelimit";
/** No token returns while a scenario plays. */
const bucket = (max_tokens: number) => ({ max_tokens, tokens_per_fill: 1, fill_interval: "3600s" });
const limitConfig = (fields: Fields) =>
  typed("extensions.filters.http.local_ratelimit.v3.LocalRateLimit", { stat_prefix: "$limit", ...fields });
export const enforced = (tokens: number, fields: Fields = {}) => ({
  token_bucket: bucket(tokens),
  filter_enabled: share(100),
  filter_enforced: share(100),
  ...fields,
});
export const limiting = (fields: Fields = {}) => [{ name: LIMIT, typed_config: limitConfig(fields) }];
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
