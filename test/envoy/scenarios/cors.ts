import { typed } from "../judge/fields.ts";
import type { Scenario } from "../judge/scenario.ts";
import type { Fields } from "../judge/setup.ts";
import { ask } from "../judge/steps.ts";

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
