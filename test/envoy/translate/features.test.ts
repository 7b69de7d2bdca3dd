/** What the scenarios cannot show: settings that act by chance or over time, and what is refused. */
import { expect, it } from "vitest";
import { cluster, modelOf, type Parts, refusalsOf, typed } from "./files.ts";

const ramp = {
  slow_start_window: "90s",
  min_weight_percent: { value: 25 },
  aggression: { default_value: 2, runtime_key: "a" },
};
const slowStartOf = async (fields: Record<string, unknown>, root?: Parts["root"]) =>
  (await modelOf({ clusters: [cluster("app", undefined, fields)], root })).upstreams.app?.slow_start;

it("takes slow start from the policy that is in use, in either spelling", async () => {
  const options = { slow_start_config: ramp };
  const typed_config = typed("load_balancing_policies.least_request.v3.LeastRequest", options);
  const settings = { window: 90_000, min_percent: 25, aggression: 2 };
  expect(await slowStartOf({ round_robin_lb_config: options })).toEqual(settings);
  expect(await slowStartOf({ lb_policy: "LEAST_REQUEST", least_request_lb_config: options })).toEqual(
    settings,
  );
  expect(
    await slowStartOf({ load_balancing_policy: { policies: { typed_extension_config: { typed_config } } } }),
  ).toEqual(settings);
  expect(await slowStartOf({ lb_policy: "RANDOM", round_robin_lb_config: options })).toBeUndefined();
  const runtime = { layered_runtime: { layers: { static_layer: { a: 0.5 } } } };
  expect(await slowStartOf({ round_robin_lb_config: options }, runtime)).toEqual({
    ...settings,
    aggression: 0.5,
  });
});

it.each([
  ["31536000s", 365],
  ["315360000s", 400],
])("keeps a hash cookie of %s for %i days", async (ttl, days) => {
  const { routes } = await modelOf({
    routes: [
      { match: { prefix: "/" }, route: { cluster: "app", hash_policy: { cookie: { name: "a", ttl } } } },
    ],
    clusters: [cluster("app", undefined, { lb_policy: "MAGLEV" })],
  });
  expect(routes[0]?.hash_by).toMatchObject({ set_cookie: { lifetime: days * 86_400_000 } });
});

const filter = (name: string, type: string, fields = {}) => ({
  name: `envoy.filters.http.${name}`,
  typed_config: typed(`filters.http.${name}.v3.${type}`, fields),
});
const compressor = (library: string, fields = {}) =>
  filter("compressor", "Compressor", {
    compressor_library: {
      typed_config: typed(`compression.${library.toLowerCase()}.compressor.v3.${library}`),
    },
    ...fields,
  });
const atPipe = (fields: object) => {
  const endpoints = { lb_endpoints: { endpoint: { address: { pipe: { path: "/run/app.sock" } } } } };
  return { clusters: [{ name: "app", load_assignment: { endpoints }, ...fields }] };
};

it.each<[string, Parts]>([
  ['"middleware"', { filters: [filter("lua", "Lua")] }],
  ['"middleware"', { filters: [filter("wasm", "Wasm")] }],
  ['"middleware"', { filters: [filter("ext_proc", "ExternalProcessor")] }],
  ["(envoy.extensions.compression.zstd", { filters: [compressor("Zstd")] }],
  ["compresses only replies", { filters: [compressor("Gzip", { request_direction_config: {} })] }],
  [
    "differ only in their library",
    { filters: [compressor("Gzip"), compressor("Brotli", { content_length: 99 })] },
  ],
  [
    "before any filter that reads headers",
    { filters: [filter("fault", "HTTPFault"), compressor("Gzip", { remove_accept_encoding_header: true })] },
  ],
  ["must be at least 1", { filters: [filter("buffer", "Buffer", { max_request_bytes: 0 })] }],
  [
    "of a client on a pipe",
    {
      listener: { address: { pipe: { path: "/run/a.sock" } } },
      filters: [
        filter("ext_authz", "ExtAuthz", {
          grpc_service: { google_grpc: { target_uri: "127.0.0.1:9191", stat_prefix: "a" } },
        }),
      ],
    },
  ],
  ["no abstract sockets", { listener: { address: { pipe: { path: "@weir" } } } }],
  ["only a STATIC cluster", atPipe({ type: "STRICT_DNS" })],
  [
    "no TLS over a Unix socket",
    atPipe({ transport_socket: { typed_config: typed("transport_sockets.tls.v3.UpstreamTlsContext") } }),
  ],
  ["admin port needs a socket_address", { root: { admin: { address: { pipe: { path: "/run/a.sock" } } } } }],
])("refuses with: %s", async (reason, parts) => {
  expect(await refusalsOf(parts)).toEqual([expect.stringContaining(reason)]);
});
