/** What a cluster speaks: from `HttpProtocolOptions`, or from the older fields on the cluster itself. */
import { TUNING } from "../context.ts";
import { typed } from "../reader/extension.ts";
import type { Message, Part } from "../reader/message.ts";

const CONNECTION_REUSE = "weir keeps a connection for as long as it is in use";

export const HTTP2_TUNING = [
  "hpack_table_size",
  "max_outbound_frames",
  "max_outbound_control_frames",
  "max_consecutive_inbound_frames_with_empty_payload",
  "max_inbound_priority_frames_per_stream",
  "max_inbound_window_update_frames_per_data_frame_sent",
  "override_stream_error_on_invalid_http_message",
  "connection_keepalive",
  "use_oghttp2_codec",
];

export function protocolOf(cluster: Message): Part {
  cluster.ignore(CONNECTION_REUSE, "max_requests_per_connection");
  const selection = cluster.word("protocol_selection", [
    "USE_CONFIGURED_PROTOCOL",
    "USE_DOWNSTREAM_PROTOCOL",
  ]);
  const older = { protocol: version(cluster), keep_alive: keepAlive(cluster) };
  if (selection === "USE_DOWNSTREAM_PROTOCOL") older.protocol = "client";

  const extensions = cluster.section("typed_extension_protocol_options");
  const [options] = extensions.names.flatMap((name) => {
    const { type, config, refuse } = typed(extensions.section(name), name);
    return type === "HttpProtocolOptions" ? config.named(type) : (refuse() ?? []);
  });
  if (options === undefined) return older;
  for (const field of ["http_protocol_options", "http2_protocol_options", "common_http_protocol_options"]) {
    if (cluster.has(field))
      cluster.note(field, "ignored, as in Envoy: typed_extension_protocol_options replaces it");
  }
  options.oneOf("explicit_http_config", "use_downstream_protocol_config", "auto_config");
  const explicit = version(options.section("explicit_http_config"));
  const follows = options.child("use_downstream_protocol_config");
  const auto = options.child("auto_config");
  for (const either of [follows, auto]) if (either) version(either);
  return { protocol: follows ? "client" : auto ? "auto" : explicit, keep_alive: keepAlive(options) };
}

function version(holder: Message): string {
  holder.forbid("weir does not speak HTTP/3", "http3_protocol_options");
  holder.section("http_protocol_options").ignore("it has no effect towards upstreams", "accept_http_10");
  const http2 = holder.child("http2_protocol_options");
  http2?.ignore(
    TUNING,
    ...HTTP2_TUNING,
    "max_concurrent_streams",
    "initial_stream_window_size",
    "initial_connection_window_size",
  );
  return http2 ? "http2" : "http1";
}

function keepAlive(holder: Message): string {
  holder.section("upstream_http_protocol_options").onlyOff("auto_sni", "auto_san_validation");
  const common = holder.section("common_http_protocol_options");
  common.ignore(CONNECTION_REUSE, "max_requests_per_connection", "max_connection_duration");
  common.ignore("it has no effect towards upstreams", "headers_with_underscores_action");
  const idle = common.duration("idle_timeout") ?? "1h";
  return idle === "0" ? "24d" : idle;
}
