/** What a cluster speaks: from `HttpProtocolOptions`, or from the older fields on the cluster itself. */
import { type Extension, extension, typed } from "../reader/extension.ts";
import type { Message, Part } from "../reader/message.ts";
import { TUNING } from "../reasons.ts";

const CONNECTION_REUSE = "weir keeps a connection for as long as it is in use";
const CLIENTS_ONLY = "it has no effect towards upstreams";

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

  for (const { type, refuse } of protocolExtensions(cluster)) if (type !== "HttpProtocolOptions") refuse();
  const options = typedOptions(cluster);
  if (options === undefined) return older;
  for (const field of ["http_protocol_options", "http2_protocol_options", "common_http_protocol_options"]) {
    if (cluster.has(field))
      cluster.note(field, "ignored, as in Envoy: typed_extension_protocol_options replaces it");
  }
  for (const { type, refuse } of options.children("http_filters").map(extension))
    if (type !== "UpstreamCodec") refuse();
  options.oneOf("explicit_http_config", "use_downstream_protocol_config", "auto_config");
  const explicit = version(options.section("explicit_http_config"));
  const follows = options.child("use_downstream_protocol_config");
  const auto = options.child("auto_config");
  for (const either of [follows, auto]) if (either) version(either);
  return { protocol: follows ? "client" : auto ? "auto" : explicit, keep_alive: keepAlive(options) };
}

function protocolExtensions(cluster: Message): Extension[] {
  const extensions = cluster.section("typed_extension_protocol_options");
  return extensions.names.map((name) => typed(extensions.section(name), name));
}

function typedOptions(cluster: Message): Message | undefined {
  const found = protocolExtensions(cluster).find(({ type }) => type === "HttpProtocolOptions");
  return found?.config.named(found.type);
}

/** Where `auto_sni` and `auto_san_validation` are. */
export function hostNameOptions(cluster: Message): Message {
  const options = typedOptions(cluster);
  if (options)
    cluster.ignore("typed_extension_protocol_options replaces it", "upstream_http_protocol_options");
  return (options ?? cluster).section("upstream_http_protocol_options");
}

/** With the fields read that mean the same towards clients and upstreams. */
export function http1Options(holder: Message): Message {
  const options = holder.section("http_protocol_options");
  options.ignore("weir passes header names on in the case that they came in", "header_key_format");
  options.onlyOff("allow_chunked_length");
  return options;
}

function version(holder: Message): string {
  holder.forbid("weir does not speak HTTP/3", "http3_protocol_options");
  const http1 = http1Options(holder);
  http1.ignore("weir always passes on a reply's trailers", "enable_trailers");
  http1.ignore(CLIENTS_ONLY, "accept_http_10", "default_host_for_http_10", "allow_absolute_url");
  const http2 = holder.child("http2_protocol_options");
  http2?.onlyOff("allow_connect", "allow_metadata");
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
  const common = holder.section("common_http_protocol_options");
  common.ignore(CONNECTION_REUSE, "max_requests_per_connection", "max_connection_duration");
  common.onlyZero("max_stream_duration");
  common.ignore(CLIENTS_ONLY, "headers_with_underscores_action");
  const idle = common.duration("idle_timeout") ?? "1h";
  return idle === "0" ? "24d" : idle;
}
