import type { Message, Part } from "../reader/message.ts";
import { LABEL, TUNING } from "../reasons.ts";

const METHODS = [
  "METHOD_UNSPECIFIED",
  "GET",
  "HEAD",
  "POST",
  "PUT",
  "DELETE",
  "CONNECT",
  "OPTIONS",
  "TRACE",
  "PATCH",
];

export function healthCheck(cluster: Message, clusterName: string): Part | undefined {
  const [check, ...others] = cluster.children("health_checks");
  for (const other of others) {
    other.refuse(undefined, "a cluster has one health check");
    other.settle();
  }
  if (check === undefined) return undefined;
  check.named("HealthCheck").require("timeout", "interval", "unhealthy_threshold", "healthy_threshold");
  check.ignore(LABEL, "name");
  check.ignore(TUNING, "reuse_connection", "initial_jitter", "interval_jitter", "interval_jitter_percent");
  check.ignore(
    "weir always checks at the one interval",
    "no_traffic_interval",
    "no_traffic_healthy_interval",
    "unhealthy_interval",
    "unhealthy_edge_interval",
    "healthy_edge_interval",
  );
  check.ignore(
    "changes of health go to weir's own log",
    "event_log_path",
    "event_logger",
    "always_log_health_check_failures",
    "always_log_health_check_success",
  );
  check.forbid("weir checks by HTTP, by gRPC or by connecting", "custom_health_check");

  check.oneOf("http_health_check", "tcp_health_check", "grpc_health_check");
  const http = check.child("http_health_check");
  const grpc = check.child("grpc_health_check");
  const kinds = ["tcp_health_check", "grpc_health_check", "custom_health_check"];
  if (!kinds.some((kind) => check.has(kind))) check.require("http_health_check");
  check.child("tcp_health_check");
  const detection = cluster.child("outlier_detection");
  return check.yields({
    ...(http && request(http, clusterName)),
    ...(grpc && grpcRequest(grpc, clusterName)),
    port: check.count("alt_port"),
    interval: check.duration("interval"),
    timeout: check.duration("timeout"),
    unhealthy_threshold: check.count("unhealthy_threshold") || 1,
    healthy_threshold: check.count("healthy_threshold") || 1,
    start_unhealthy: true,
    restore_ejected: detection && (detection.flag("successful_active_health_check_uneject_host") ?? true),
  });
}

function request(http: Message, clusterName: string): Part {
  http.named("HttpHealthCheck").require("path");
  http.ignore("checks use the cluster's own protocol", "codec_client_type");
  const method = http.word("method", METHODS);
  const expected = ranges(http, "expected_statuses");
  return {
    path: http.text("path"),
    method: method === METHODS[0] ? undefined : method,
    host: http.text("host") ?? clusterName,
    headers: headersIn(http, "request_headers_to_add"),
    expect: expected.length > 0 ? expected : [200],
    tolerate: ranges(http, "retriable_statuses"),
  };
}

function grpcRequest(grpc: Message, clusterName: string): Part {
  const service = grpc.named("GrpcHealthCheck").text("service_name");
  return {
    grpc: service === undefined ? true : { service },
    host: grpc.text("authority") ?? clusterName,
    headers: headersIn(grpc, "initial_metadata"),
    tolerate: [],
  };
}

function headersIn(check: Message, field: string): Part {
  const headers = check.children(field).map((option) => {
    // A check starts with no headers of the user's, so every way to add one is the same.
    option.data("append_action");
    option.flag("append");
    const header = option.require("header").section("header");
    const value = header.literal("value") ?? "";
    if (value.includes("%")) header.refuse("value", "weir fills in no %COMMAND% in a health check");
    return [header.text("key")?.toLowerCase(), value];
  });
  return Object.fromEntries([["user-agent", "Envoy/HC"], ...headers]);
}

/** Envoy's ranges leave out their end; weir's include it. */
function ranges(http: Message, field: string): (string | number)[] {
  return http.children(field).map((range) => {
    const [from, to] = [range.count("start") ?? 0, (range.count("end") ?? 0) - 1];
    return from === to ? from : `${from}-${to}`;
  });
}
