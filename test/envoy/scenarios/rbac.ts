import { forward, serveTls, typed } from "../judge/fields.ts";
import type { Scenario } from "../judge/scenario.ts";
import type { Fields } from "../judge/setup.ts";
import { ask } from "../judge/steps.ts";
import { bearer, JWT_AUTHN, jwtFilter, token } from "./jwt-authn.ts";

const RBAC = "envoy.filters.http.rbac";
export const rbacFilter = (fields: Fields, name = RBAC) => ({
  name,
  typed_config: typed("extensions.filters.http.rbac.v3.RBAC", fields),
});
const override = (rbac?: Fields) => ({
  typed_per_filter_config: { [RBAC]: typed("extensions.filters.http.rbac.v3.RBACPerRoute", { rbac }) },
});
const ANY = { any: true };
const policy = (permission: Fields, principal: Fields = ANY) => ({
  permissions: [permission],
  principals: [principal],
});
const rules = (action: string, policies: Fields) => ({ rules: { action, policies } });
const under = (prefix: string) => ({ url_path: { path: { prefix } } });
const has = (name: string, exact: string, rest: Fields = {}) => ({
  header: { name, string_match: { exact }, ...rest },
});
const range = (address_prefix: string, prefix_len: number) => ({ address_prefix, prefix_len });
const claim = (key: string, value: Fields, rest: Fields = {}) => ({
  metadata: { filter: JWT_AUTHN, path: [{ key: "jwt" }, { key }], value, ...rest },
});
const headerIs = (header_name: string, exact: string) => ({
  single_predicate: {
    input: {
      name: "header",
      typed_config: typed("type.matcher.v3.HttpRequestHeaderMatchInput", { header_name }),
    },
    value_match: { exact },
  },
});
const doing = (name: string, action: string) => ({
  action: { name: "action", typed_config: typed("config.rbac.v3.Action", { name, action }) },
});

export const rbac: Scenario[] = [
  {
    name: "only what a policy allows",
    filters: [
      rbacFilter(
        rules("ALLOW", {
          reads: policy({ and_rules: { rules: [has(":method", "GET"), { not_rule: under("/admin") }] } }),
          admins: policy(ANY, { or_ids: { ids: [has("x-role", "admin"), has("host", "admin.test")] } }),
        }),
      ),
    ],
    send: [
      "GET /?/admin",
      "DELETE /",
      "GET /admin",
      ask("GET /admin", { "x-role": "admin" }),
      ask("GET /admin", { host: "admin.test" }),
    ],
    got: [200, { status: 403, body: "RBAC: access denied" }, 403, 200, 200],
  },
  {
    name: "a denial names the first policy by name, and sees each line of a header",
    filters: [
      rbacFilter(
        rules("DENY", {
          z: policy(under("/z")),
          "a b": policy(has("x-bad", "1")),
          path: policy(has(":path", "/p?q")),
        }),
      ),
    ],
    send: ["GET /", "GET /z", ask("GET /z", { "x-bad": ["0", "1"] }), "GET /p?q"],
    got: [200, 403, 403, 403],
  },
  {
    name: "an inverted test of a header that is absent, or repeated",
    filters: [rbacFilter(rules("DENY", { others: policy(has("x-key", "1", { invert_match: true })) }))],
    send: [
      "GET /",
      ask("GET /", { "x-key": "1" }),
      ask("GET /", { "x-key": "2" }),
      ask("GET /", { "x-key": ["1", "2"] }),
    ],
    got: [200, 200, 403, {}],
  },
  {
    name: "addresses and ports",
    filters: [
      rbacFilter(
        rules("ALLOW", {
          client: policy(under("/client"), { remote_ip: range("10.0.0.0", 8) }),
          peer: policy(under("/peer"), { direct_remote_ip: range("127.0.0.1", 32) }),
          source: policy(under("/source"), { source_ip: range("10.0.0.0", 8) }),
          six: policy(under("/six"), { direct_remote_ip: range("::", 0) }),
          local: policy({
            and_rules: {
              rules: [
                under("/local"),
                { destination_ip: range("127.0.0.0", 8) },
                { destination_port_range: { start: 2, end: 65536 } },
                { not_rule: { destination_port: 1 } },
              ],
            },
          }),
        }),
      ),
    ],
    send: [
      "GET /client",
      ...["client", "peer", "source", "local", "six"].map((path) =>
        ask(`GET /${path}`, { "x-forwarded-for": "10.1.2.3" }),
      ),
    ],
    got: [403, 200, 200, 403, 200, 403],
  },
  {
    name: "the server name",
    listener: {
      listener_filters: [
        {
          name: "inspector",
          typed_config: typed("extensions.filters.listener.tls_inspector.v3.TlsInspector"),
        },
      ],
    },
    chains: [serveTls("app.test")],
    filters: [
      rbacFilter(rules("ALLOW", { named: policy({ requested_server_name: { exact: "app.test" } }) })),
    ],
    send: ["app.test", "other.test"].map((servername) => ask("GET /", {}, { tls: { servername } })),
    got: [200, 403],
  },
  {
    name: "empty rules refuse all, and a route may have its own or none",
    filters: [rbacFilter({ rules: {} })],
    routes: [
      forward("/open", {}, override()),
      forward("/log", {}, override(rules("LOG", {}))),
      forward("/own", {}, override(rules("ALLOW", { one: policy(under("/own/1")) }))),
      forward("/shut"),
    ],
    send: ["GET /open", "GET /log", "GET /own/1", "GET /own/2", "GET /shut", "GET /none"],
    got: [200, 200, 200, 403, 403, 403],
  },
  {
    name: "two filters, and shadow rules that refuse nothing",
    filters: [
      rbacFilter({ ...rules("DENY", { a: policy(under("/a")) }), shadow_rules: {} }),
      rbacFilter(rules("DENY", { b: policy(under("/b")) }), "second"),
    ],
    send: ["GET /a", "GET /b", "GET /c"],
    got: [403, 403, 200],
  },
  {
    name: "the claims of a token",
    filters: [
      jwtFilter({ payload_in_metadata: "jwt" }),
      rbacFilter(
        rules("ALLOW", {
          name: policy(ANY, claim("sub", { string_match: { exact: "zoë" } })),
          role: policy(ANY, claim("roles", { list_match: { one_of: { string_match: { exact: "admin" } } } })),
          flag: policy(ANY, claim("staff", { bool_match: true })),
          present: policy(ANY, claim("badge", { present_match: true })),
          absent: policy(under("/guests"), claim("team", { present_match: true }, { invert: true })),
        }),
      ),
    ],
    send: [
      ...[
        { sub: "zoë" },
        { roles: ["a", "admin"] },
        { staff: true },
        { badge: 0 },
        {},
        { roles: "admin" },
        { staff: "true" },
        { badge: [1] },
        { badge: { a: 1 } },
      ].map((claims) => bearer(token(claims))),
      bearer(token(), "GET /guests"),
    ],
    got: [200, 200, 200, 200, 403, 403, 403, 200, 200, 200],
  },
  {
    name: "a matcher, which joins the lines of a header",
    filters: [
      rbacFilter({
        matcher: {
          matcher_list: {
            matchers: [
              {
                predicate: {
                  or_matcher: { predicate: [headerIs("x-a", "1,2"), headerIs(":path", "/shut")] },
                },
                on_match: doing("shut", "DENY"),
              },
              { predicate: { not_matcher: headerIs("x-b", "1") }, on_match: doing("open", "ALLOW") },
            ],
          },
        },
      }),
    ],
    send: [ask("GET /", { "x-a": ["1", "2"] }), "GET /shut", "GET /", ask("GET /", { "x-b": "1" })],
    got: [403, 403, 200, 403],
  },
];
