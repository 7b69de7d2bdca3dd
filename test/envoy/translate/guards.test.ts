/** What real Envoy cannot judge of the filters that guard access: refusals, conversion, secrets and bad answers. */
import { expect, it, onTestFinished } from "vitest";
import { concealConfig } from "../../../gateway/config/conceal.ts";
import { guardOf } from "../../../gateway/routing/guard.ts";
import { errorsOf, saveConfig } from "../../config/files.ts";
import { backend } from "../../support/backend.ts";
import { checkAnswer, checkService } from "../judge/check-service.ts";
import { type Answer, type HostScript, ScriptedHost } from "../judge/hosts.ts";
import type { Fields } from "../judge/setup.ts";
import { authzFilter, authzOverride } from "../scenarios/ext-authz.ts";
import { JWT_AUTHN, jwtFilter, provider, token } from "../scenarios/jwt-authn.ts";
import { rbacFilter } from "../scenarios/rbac.ts";
import {
  bothModels,
  chain,
  cluster,
  modelOf,
  type Parts,
  refusalsOf,
  running,
  says,
  typed,
  yamlOf,
} from "./files.ts";

const GRPC = { grpc_service: { envoy_grpc: { cluster_name: "app" } } };
const google = (target_uri: string, rest: Fields = {}) => ({
  grpc_service: { google_grpc: { target_uri, stat_prefix: "opa", ...rest }, timeout: "30s" },
});
const allowing = (principal: Fields, rest: Fields = {}) =>
  rbacFilter({
    rules: { policies: { one: { permissions: [{ any: true }], principals: [principal], ...rest } } },
  });
const routed = (route: Fields, ...filters: Fields[]): Parts => ({
  filters,
  routes: [{ match: { prefix: "/" }, route: { cluster: "app" }, ...route }],
  clusters: [cluster("app")],
});
const BY_HEADER = { match: { prefix: "/", headers: [{ name: "x-role" }] } };
const REMOTE = { http_uri: { uri: "https://login.test/keys", cluster: "login", timeout: "1s" } };
const HEALTH = {
  name: "health",
  typed_config: typed("filters.http.health_check.v3.HealthCheck", { pass_through_mode: false }),
};
const MUTUAL_TLS = {
  name: "tls",
  typed_config: typed("transport_sockets.tls.v3.DownstreamTlsContext", {
    require_client_certificate: true,
    common_tls_context: {
      tls_certificates: { certificate_chain: { filename: "a.pem" }, private_key: { filename: "a.key" } },
      validation_context: { trusted_ca: { filename: "ca.pem" } },
    },
  }),
};

it.each<[string, Parts]>([
  [
    "clear_route_cache: true => weir does not route a request twice",
    routed(BY_HEADER, authzFilter({ ...GRPC, clear_route_cache: true })),
  ],
  [
    "clear_route_cache: true => weir does not route a request twice",
    routed(BY_HEADER, jwtFilter({ clear_route_cache: true })),
  ],
  [
    "weir reads cluster_header after this filter",
    routed({ route: { cluster_header: "x-to" } }, authzFilter(GRPC)),
  ],
  [
    "filter_enabled: => weir checks all requests or none",
    { filters: [authzFilter({ ...GRPC, filter_enabled: { default_value: { numerator: 50 } } })] },
  ],
  [
    "deny_at_disable: => weir does not support this field",
    { filters: [authzFilter({ ...GRPC, deny_at_disable: { default_value: true } })] },
  ],
  [
    "channel_credentials: {} => weir dials this in clear text only",
    { filters: [authzFilter(google("opa:9191", { channel_credentials: {} }))] },
  ],
  [
    "target_uri: xds:///opa => weir supports only host:port",
    { filters: [authzFilter(google("xds:///opa"))] },
  ],
  [
    'cluster_name: opa => no upstream is named "opa"',
    { filters: [authzFilter({ grpc_service: { envoy_grpc: { cluster_name: "opa" } } })] },
  ],
  [
    'cluster: login => no upstream is named "login"',
    { filters: [jwtFilter({ local_jwks: undefined, remote_jwks: REMOTE })] },
  ],
  [
    "of a client's certificate",
    {
      listener: {
        filter_chains: [{ ...chain({ filters: [authzFilter(GRPC)] }), transport_socket: MUTUAL_TLS }],
      },
    },
  ],
  ["holds no public key", { filters: [jwtFilter({ local_jwks: { inline_string: '{"keys":[]}' } })] }],
  [
    'provider_name: two => no provider is named "two"',
    { filters: [jwtFilter({}, { rules: [{ match: { prefix: "/" }, requires: { provider_name: "two" } }] })] },
  ],
  [
    'requirement_name: x => requirement_map has no "x"',
    routed(
      {
        typed_per_filter_config: {
          [JWT_AUTHN]: typed("filters.http.jwt_authn.v3.PerRouteConfig", { requirement_name: "x" }),
        },
      },
      jwtFilter(),
    ),
  ],
  [
    "does not fit this filter",
    routed(authzOverride({ disabled: true }), { ...jwtFilter(), name: "envoy.filters.http.ext_authz" }),
  ],
  [
    "authenticated: {} => weir cannot match on a client's certificate",
    { filters: [allowing({ authenticated: {} })] },
  ],
  ["condition: {} => weir does not evaluate CEL", { filters: [allowing({ any: true }, { condition: {} })] }],
  [
    "weir keeps no metadata of rbac",
    {
      filters: [
        allowing({ any: true }),
        authzFilter({ ...GRPC, metadata_context_namespaces: ["envoy.filters.http.rbac"] }),
      ],
    },
  ],
  [
    "needs a tls_inspector",
    {
      filters: [
        allowing({ any: true }, { permissions: [{ not_rule: { requested_server_name: { exact: "a" } } }] }),
      ],
    },
  ],
  ["needs a test", { filters: [allowing({})] }],
  [
    "filter: other => weir keeps only the metadata",
    {
      filters: [
        allowing({ metadata: { filter: "other", path: [{ key: "a" }], value: { bool_match: true } } }),
      ],
    },
  ],
  [
    "only side by side",
    { filters: [allowing({ any: true }), jwtFilter(), rbacFilter({ rules: {} }, "again")] },
  ],
  ["before any that can refuse a request", { filters: [jwtFilter(), HEALTH] }],
])("refuses: %s", async (refusal, parts) => {
  expect(await refusalsOf(parts)).toEqual([expect.stringContaining(refusal)]);
});

const ALL_THREE = {
  filters: [
    allowing({ not_id: { or_ids: { ids: [{ any: true }] } } }),
    authzFilter(google("opa:9191")),
    jwtFilter(),
  ],
};

it("converts all three to a file that means the same", async () => {
  const { direct, converted } = await bothModels(saveConfig(yamlOf(ALL_THREE)));
  expect(direct.routes[0].guard_order).toEqual(["rbac", "ext_authz", "jwt_authn"]);
  expect(converted).toEqual(direct);
});

it("refuses these keys under weir's own rules, where nothing would run them", async () => {
  expect(await errorsOf("routes: [{ respond: 200, rbac: { rules: [] } }]")).toEqual([
    expect.stringContaining('needs "rules: envoy"'),
  ]);
});

it("shows no shared secret in the config", async () => {
  const config = await modelOf(ALL_THREE);
  expect(JSON.stringify(config)).toContain("oct");
  expect(JSON.stringify(concealConfig(config, []))).not.toContain("oct");
  expect(JSON.stringify(concealConfig(config, []))).toContain('"issuer":"one"');
});

it.each(ALL_THREE.filters)("counts a route under $name as guarded", async (filter) => {
  const { routes } = await modelOf({ filters: [filter] });
  expect(routes.map(guardOf)).toMatchObject([{ onlyLimits: false }]);
});

async function beforeService(...answers: Answer[]) {
  const service = await new ScriptedHost(checkService(...answers)[0] as HostScript).open();
  onTestFinished(() => service.close());
  const filter = authzFilter({ ...google(`127.0.0.1:${service.port}`), failure_mode_allow: true });
  return { service, weir: await running(yamlOf({ filters: [filter], routes: [says("in")] })) };
}

it("dials the address of a google_grpc service", async () => {
  const { weir, service } = await beforeService(checkAnswer({}), checkAnswer({ status: { code: 7 } }));
  expect([(await weir.send("/")).status, (await weir.send("/")).status]).toEqual([200, 403]);
  expect(service.seen[0]?.headers[":authority"]).toBe(`127.0.0.1:${service.port}`);
});

it("believes remote keys for their cache_duration, and no longer", async () => {
  let status = 200;
  const login = await backend((reply) => reply.writeHead(status).end(provider().local_jwks.inline_string));
  const filter = jwtFilter({ local_jwks: undefined, remote_jwks: { ...REMOTE, cache_duration: "30s" } });
  const weir = await running(
    yamlOf({ filters: [filter], routes: [says("in")], clusters: [cluster("login", login.address)] }),
  );
  const call = async () => (await weir.send("/", { headers: { authorization: `Bearer ${token()}` } })).status;
  expect(await Promise.all([call(), call(), call()])).toEqual([200, 200, 200]);
  status = 500;
  await weir.clock.advance(29_999);
  expect([await call(), login.seen.length]).toEqual([200, 1]);
  await weir.clock.advance(1);
  expect([await call(), login.seen.length]).toEqual([401, 2]);
});

const SPLIT = [{ header: { key: "x-a", value: "1\r\nx-b: 2" } }];

it.each([
  ["a header that would split the request", { ok_response: { headers: SPLIT } }],
  [
    "a query that would split it",
    { ok_response: { query_parameters_to_set: [{ key: "a", value: "1 HTTP/1.1" }] } },
  ],
  ["a header that would split the reply", { status: { code: 7 }, denied_response: { headers: SPLIT } }],
  ["a status that ends no request", { status: { code: 7 }, denied_response: { status: { code: 100 } } }],
  ["a denial too long to hold", { status: { code: 7 }, denied_response: { body: "x".repeat(2 ** 20) } }],
])("lets nothing in on %s, even under failure_mode_allow", async (_, response) => {
  const { weir } = await beforeService(checkAnswer(response));
  expect(await weir.send("/")).toMatchObject({ status: 500, text: "" });
});
