/** The policies that weir runs with, in Envoy's words. There is no admin port. */
import { LOOPBACK } from "../harness/ports.ts";
import { type Failover, RETRIES, type Setup, TRACE_PERCENT, UNREACHED_LIMIT } from "./contender.ts";

function extension(name: string, type: string, settings: object = {}): object {
  return { name, typed_config: { "@type": `type.googleapis.com/envoy.${type}`, ...settings } };
}

function socketAddress(host: string): object {
  const [address, port] = host.split(":");
  return { socket_address: { address, port_value: Number(port) } };
}

function cluster(name: string, hosts: readonly string[], settings: object = {}): object {
  const lb_endpoints = hosts.map((host) => ({ endpoint: { address: socketAddress(host) } }));
  return { name, load_assignment: { cluster_name: name, endpoints: [{ lb_endpoints }] }, ...settings };
}

function originSettings(failover: Failover | undefined): object {
  // By default only three retries may be in flight, which an incident exceeds.
  const circuit_breakers = { thresholds: [{ max_retries: 1024 }] };
  if (failover === undefined) return { circuit_breakers, outlier_detection: { max_ejection_percent: 50 } };
  return {
    circuit_breakers,
    lb_policy: "LEAST_REQUEST",
    outlier_detection: {
      consecutive_5xx: failover.failuresToEject,
      base_ejection_time: `${failover.ejectionSeconds}s`,
      max_ejection_time: `${failover.ejectionSeconds}s`,
      max_ejection_percent: 50,
      // Hosts return only at a sweep, so sweeps are frequent.
      interval: "0.1s",
    },
  };
}

function retryPolicy(failover: Failover | undefined): object {
  return {
    retry_on: "gateway-error,reset,connect-failure",
    num_retries: RETRIES,
    retry_host_predicate: [
      extension("previous_hosts", "extensions.retry.host.previous_hosts.v3.PreviousHostsPredicate"),
    ],
    host_selection_retry_max_attempts: 5,
    ...(failover && { per_try_timeout: `${failover.perTryTimeoutMs / 1000}s` }),
  };
}

function perIpLimit(): object {
  const always = { default_value: { numerator: 100 } };
  const token_bucket = { max_tokens: UNREACHED_LIMIT, tokens_per_fill: UNREACHED_LIMIT, fill_interval: "1s" };
  return extension("limit", "extensions.filters.http.local_ratelimit.v3.LocalRateLimit", {
    stat_prefix: "limit",
    filter_enabled: { runtime_key: "limit_enabled", ...always },
    filter_enforced: { runtime_key: "limit_enforced", ...always },
    token_bucket,
    always_consume_default_token_bucket: false,
    rate_limits: [{ actions: [{ remote_address: {} }] }],
    // An entry without a value gets a bucket for each value seen.
    descriptors: [{ entries: [{ key: "remote_address" }], token_bucket }],
  });
}

function tracing(collector: string): object {
  return {
    random_sampling: { value: TRACE_PERCENT },
    provider: extension("envoy.tracers.opentelemetry", "config.trace.v3.OpenTelemetryConfig", {
      service_name: "envoy",
      http_service: { http_uri: { uri: `${collector}/v1/traces`, cluster: "collector", timeout: "5s" } },
    }),
  };
}

function termination({ cert, key }: NonNullable<Setup["tls"]>): object {
  return extension("tls", "extensions.transport_sockets.tls.v3.DownstreamTlsContext", {
    common_tls_context: {
      alpn_protocols: ["h2", "http/1.1"],
      tls_certificates: [{ certificate_chain: { inline_string: cert }, private_key: { inline_string: key } }],
    },
  });
}

export function envoyConfig(port: number, { hosts, collector, failover, timeoutMs, tls }: Setup): object {
  const timeout = timeoutMs === undefined ? undefined : `${timeoutMs / 1000}s`;
  const route = {
    match: { prefix: "/" },
    route: { cluster: "origin", timeout, retry_policy: retryPolicy(failover) },
  };
  const manager = extension(
    "http",
    "extensions.filters.network.http_connection_manager.v3.HttpConnectionManager",
    {
      stat_prefix: "bench",
      use_remote_address: true,
      route_config: { virtual_hosts: [{ name: "all", domains: ["*"], routes: [route] }] },
      http_filters: [perIpLimit(), extension("router", "extensions.filters.http.router.v3.Router")],
      ...(collector !== undefined && { tracing: tracing(collector) }),
    },
  );
  const chain = { filters: [manager], ...(tls && { transport_socket: termination(tls) }) };
  return {
    static_resources: {
      listeners: [{ address: socketAddress(`${LOOPBACK}:${port}`), filter_chains: [chain] }],
      clusters: [
        cluster("origin", hosts, originSettings(failover)),
        ...(collector === undefined ? [] : [cluster("collector", [new URL(collector).host])]),
      ],
    },
  };
}
