/** Fields that everyday files carry. Envoy itself confirms that each file is one that it takes. */
import { execFile } from "node:child_process";
import { promisify } from "node:util";
import { describe, expect, it } from "vitest";
import { load, saveConfig } from "../../config/files.ts";
import { backend } from "../../support/backend.ts";
import { send } from "../../support/client.ts";
import { describeWith } from "../../support/needs.ts";
import {
  address,
  cluster,
  env,
  modelOf,
  type Parts,
  refusalsOf,
  running,
  says,
  typed,
  yamlOf,
} from "./files.ts";

const to = (route: object, match: object = { prefix: "/" }) => ({
  match,
  route: { cluster: "app", ...route },
});
const stdout = (fields = {}) => [{ typed_config: typed("access_loggers.stream.v3.StdoutAccessLog", fields) }];

const HARMLESS: Parts = {
  root: { header_prefix: "x-envoy", stats_server_version_override: 1 },
  listener: {
    bind_to_port: true,
    ignore_global_conn_limit: false,
    access_log: stdout(),
    socket_options: [{ level: 1, name: 9, int_value: 1 }],
  },
  filters: [
    {
      name: "stats",
      typed_config: typed("filters.http.grpc_stats.v3.FilterConfig", { stats_for_all_methods: true }),
    },
  ],
  manager: {
    http_protocol_options: { allow_chunked_length: false },
    set_current_client_cert_details: { subject: true },
    access_log_options: { flush_access_log_on_new_request: false },
    request_id_extension: {
      typed_config: typed("request_id.uuid.v3.UuidRequestIdConfig", { pack_trace_reason: false }),
    },
  },
  config: { ignore_path_parameters_in_path_matching: false },
  routes: [to({ metadata_match: { filter_metadata: { "envoy.lb": { track: "stable" } } } })],
  clusters: [
    cluster("app", "127.0.0.1:8080", {
      connection_pool_per_downstream_connection: false,
      typed_extension_protocol_options: {
        "envoy.extensions.upstreams.http.v3.HttpProtocolOptions": typed(
          "upstreams.http.v3.HttpProtocolOptions",
          {
            explicit_http_config: { http_protocol_options: { enable_trailers: true } },
            upstream_http_protocol_options: { auto_sni: true },
            http_filters: [
              { name: "codec", typed_config: typed("filters.http.upstream_codec.v3.UpstreamCodec") },
            ],
          },
        ),
      },
    }),
  ],
};

it("takes fields that change nothing, and gives the model that it would without them", async () => {
  expect(await modelOf(HARMLESS)).toEqual(await modelOf({}));
});

describeWith(["envoy"], "Envoy", ({ envoy }) => {
  it("takes them too", async () => {
    const args = ["--mode", "validate", "-c", saveConfig(yamlOf(HARMLESS))];
    expect((await promisify(execFile)(envoy, args)).stdout).toContain("OK");
  });
});

it("refuses a socket option that keeps clients out", async () => {
  const socket_options = [{ level: 1, name: 25, buf_value: "bG8=" }];
  const admin = { address: address("127.0.0.1:0"), socket_options };
  const refusal = expect.stringContaining("SO_BINDTODEVICE can guard access");
  expect(await refusalsOf({ listener: { socket_options }, root: { admin } })).toEqual([refusal, refusal]);
});

it("serves a port of both families from one socket", async () => {
  const additional_addresses = [{ address: { socket_address: { address: "::", port_value: 80 } } }];
  const { listeners } = await modelOf({ listener: { address: address("0.0.0.0:80"), additional_addresses } });
  expect(listeners.map((listener) => listener.address)).toEqual([{ host: "::", port: 80 }]);
});

it("exempts only gRPC calls from the timeout under max_grpc_timeout: 0s", async () => {
  const held: (() => void)[] = [];
  const app = await backend((reply) => void held.push(() => reply.end()));
  const weir = await running(
    yamlOf({
      routes: [to({ timeout: "1s", max_grpc_timeout: "0s" })],
      clusters: [cluster("app", `127.0.0.1:${app.port}`)],
    }),
  );
  const plain = weir.send();
  const grpc = weir.send("/", { headers: { "content-type": "application/grpc" } });
  await expect.poll(() => held.length).toBe(2);
  await weir.clock.advance(1000);
  expect((await plain).status).toBe(504);
  for (const release of held) release();
  expect((await grpc).headers).not.toHaveProperty("grpc-status");
});

describe("auto_sni", () => {
  const file = (routes: Parts["routes"], rest: Parts = {}) => ({
    routes,
    clusters: [
      cluster("app", "127.0.0.1:8443", {
        upstream_http_protocol_options: { auto_sni: true, auto_san_validation: true },
        transport_socket: {
          name: "tls",
          typed_config: typed("transport_sockets.tls.v3.UpstreamTlsContext", {
            sni: "unused.test",
            common_tls_context: { validation_context: { trusted_ca: { inline_string: env.TEST_CA } } },
          }),
        },
      }),
    ],
    ...rest,
  });
  const literal = (name: string) => to({ host_rewrite_literal: name }, { prefix: `/${name}` });

  it.each([
    ["a rewrite", file([literal("api.test:8443"), literal("api.test")])],
    ["the virtual host", file([to({})], { host: { domains: ["api.test", "api.test:80"] } })],
  ])("takes the name from %s", async (_, parts) => {
    const { config } = await load(yamlOf(parts));
    expect(config.upstreams.app?.tls).toMatchObject({ server_name: "api.test", accept_names: ["api.test"] });
  });

  it.each([
    ["any Host", [to({})]],
    ["the client's Host, which Envoy takes before auto_host_rewrite", [to({ auto_host_rewrite: true })]],
    ["two names", [literal("a.test"), literal("b.test")]],
    ["a cluster named by header", [literal("a.test"), to({ cluster: undefined, cluster_header: "x-to" })]],
    ["a mirror", [to({ host_rewrite_literal: "a.test", request_mirror_policies: [{ cluster: "app" }] })]],
  ])("is refused for %s", async (_, routes) => {
    expect(await refusalsOf(file(routes))).toEqual([expect.stringMatching(/^auto_sni: true => .*can vary/)]);
  });
});

describe("the health_check filter", () => {
  const filter = (fields = {}) => ({
    name: "health",
    typed_config: typed("filters.http.health_check.v3.HealthCheck", {
      pass_through_mode: false,
      headers: [{ name: ":path", string_match: { exact: "/healthz" } }],
      ...fields,
    }),
  });

  it("answers for every host, and follows /healthcheck/fail and /ok", async () => {
    const weir = await running(
      yamlOf({ filters: [filter()], routes: [says("app")], host: { domains: ["a.test"] } }),
    );
    const statuses = async () => [
      (await weir.send("/healthz")).status,
      (await weir.send("/", { headers: { host: "a.test" } })).status,
    ];
    expect(await statuses()).toEqual([200, 200]);
    await send(weir.adminUrl, "/healthcheck/fail", { method: "POST" });
    expect(await statuses()).toEqual([503, 200]);
    await send(weir.adminUrl, "/healthcheck/ok", { method: "POST" });
    expect(await statuses()).toEqual([200, 200]);
  });

  it("is refused in pass-through mode", async () => {
    expect(await refusalsOf({ filters: [filter({ pass_through_mode: true })] })).toEqual([
      "pass_through_mode: true => weir supports only false here",
    ]);
  });
});

it("refuses an unknown command in a JSON access log when it loads", async () => {
  const access_log = stdout({
    log_format: { json_format: { at: "%START_TIME%", more: { a: "%NO_SUCH%" } } },
  });
  expect(await refusalsOf({ manager: { access_log } })).toEqual([
    expect.stringMatching(/^json_format: => the command %NO_SUCH% is not supported/),
  ]);
});
