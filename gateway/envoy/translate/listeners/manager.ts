/** The HTTP connection manager: a listener's settings, and the way in to its routes. */
import { HTTP2_TUNING, http1Options } from "../clusters/protocol.ts";
import { type Context, unlessEmpty } from "../context.ts";
import { isAccessGuard, refuseRerouting, refuseUnkeptMetadata } from "../filters/access.ts";
import { filterChain } from "../filters/chain.ts";
import type { Message, Part } from "../reader/message.ts";
import { formatSize } from "../reader/scalars.ts";
import { STATISTICS, TUNING } from "../reasons.ts";
import { allowsWebSocket } from "../routes/forward.ts";
import { routesOf } from "../routes/route-config.ts";
import { accessLogs } from "./access-logs.ts";
import { readTracing } from "./tracing.ts";

const SLASH_ACTIONS = {
  IMPLEMENTATION_SPECIFIC_DEFAULT: undefined,
  KEEP_UNCHANGED: undefined,
  REJECT_REQUEST: "reject",
  UNESCAPE_AND_REDIRECT: "redirect",
  UNESCAPE_AND_FORWARD: "unescape",
};
const UNDERSCORE_ACTIONS = { ALLOW: undefined, REJECT_REQUEST: "reject", DROP_HEADER: "drop" };

/** Envoy's defaults. They are written once, at the top of the document. */
export const CLIENT_LIMITS: Readonly<Part> = {
  max_headers: 100,
  max_header_bytes: "60KiB",
  header_timeout: "5m",
  send_timeout: "5m",
  request_timeout: "0",
  keep_alive: "1h",
};

export interface Manager {
  settings: Part;
  routes: Part[];
}

interface Runtime {
  bufferBytes: number | undefined;
  /** Whether this is its listener's only filter chain. */
  isAlone: boolean;
}

export function connectionManager(
  manager: Message,
  context: Context,
  { bufferBytes, isAlone }: Runtime,
): Manager {
  manager
    .named("HttpConnectionManager")
    .forbid("weir does not speak xDS; give a route_config", "rds", "scoped_routes");
  if (!manager.has("rds") && !manager.has("scoped_routes")) manager.require("route_config");
  manager.ignore(TUNING, "drain_timeout", "delayed_close_timeout", "stream_error_on_invalid_http_message");
  manager.ignore("weir itself answers 100 Continue", "proxy_100_continue");
  manager.onlyOff(
    "add_user_agent",
    "append_x_forwarded_port",
    "strip_matching_host_port",
    "strip_trailing_host_dot",
    "append_local_overload",
    "represent_ipv4_remote_address_as_ipv4_mapped_ipv6",
  );
  manager.ignore("it has no effect without the PROXY protocol", "add_proxy_protocol_connection_state");
  manager.ignore("it has no effect without HTTP/3", "http3_protocol_options");
  manager.ignore("it has no effect under SANITIZE", "set_current_client_cert_details");
  manager
    .section("local_reply_config")
    .forbid("weir cannot reshape its own replies", "mappers", "body_format");
  manager
    .section("access_log_options")
    .onlyOff("flush_access_log_on_new_request", "flush_log_on_tunnel_successfully_established");
  const details = ["SANITIZE", "FORWARD_ONLY", "APPEND_FORWARD", "SANITIZE_SET", "ALWAYS_FORWARD_ONLY"];
  if ((manager.word("forward_client_cert_details", details) ?? "SANITIZE") !== "SANITIZE") {
    manager.refuse("forward_client_cert_details", "weir does not pass on client certificates");
  }
  readTracing(manager, context);

  const filters = filterChain(manager, context);
  const idleTimeout = manager.duration("stream_idle_timeout");
  const websocket = allowsWebSocket(manager) || undefined;
  const stripsPort = manager.flag("strip_any_host_port") ?? false;
  const common = manager.section("common_http_protocol_options");
  const longest = common.duration("max_stream_duration");
  const maxStreamDuration = longest === "0" ? undefined : longest;
  const scope = {
    context,
    filters,
    idleTimeout,
    maxStreamDuration,
    bufferBytes,
    websocket: isAlone ? undefined : websocket,
  };
  const routes = routesOf(manager.section("route_config"), scope, stripsPort);
  refuseUnkeptMetadata(filters.filters);
  for (const { guard, config } of filters.filters)
    if (isAccessGuard(guard)) refuseRerouting(guard, config, routes);
  return {
    routes: [...filters.healthRoutes.values(), ...routes],
    settings: {
      http2: http2(manager),
      limits: limits(manager, idleTimeout),
      paths: unlessEmpty({
        normalize: manager.flag("normalize_path") || undefined,
        merge_slashes: manager.flag("merge_slashes") || undefined,
        escaped_slashes: manager.choice("path_with_escaped_slashes_action", SLASH_ACTIONS),
      }),
      strip_host_port: stripsPort || undefined,
      underscore_headers: common.choice("headers_with_underscores_action", UNDERSCORE_ACTIONS),
      websocket: isAlone ? websocket : undefined,
      access_logs: unlessEmpty(accessLogs(manager, context)),
      envoy: envoySettings(manager, filters.router),
    },
  };
}

function http2(manager: Message): Part {
  const codec = manager.word("codec_type", ["AUTO", "HTTP1", "HTTP2", "HTTP3"]);
  if (codec === "HTTP3") manager.refuse("codec_type", "weir does not speak HTTP/3");
  if (codec === "HTTP2") manager.note("codec_type", "weir serves HTTP/1.1 here too");
  const options = manager.section("http2_protocol_options");
  options.ignore(TUNING, ...HTTP2_TUNING);
  options.onlyOff("allow_connect", "allow_metadata");
  const window = (field: string): unknown => {
    const bytes = options.count(field);
    return bytes && formatSize(Math.min(bytes, 2 ** 30));
  };
  return options.yields({
    prior_knowledge: codec !== "HTTP1",
    max_streams: options.count("max_concurrent_streams"),
    stream_window: window("initial_stream_window_size"),
    connection_window: window("initial_connection_window_size"),
  });
}

function limits(manager: Message, idleTimeout = "5m"): Part {
  const common = manager.section("common_http_protocol_options");
  common.ignore(
    "weir keeps a connection for as long as it is in use",
    "max_connection_duration",
    "max_requests_per_connection",
  );
  const headerTimeout = manager.duration("request_headers_timeout") ?? "0";
  const kibibytes = manager.count("max_request_headers_kb");
  const own = {
    max_headers: common.count("max_headers_count"),
    max_header_bytes: kibibytes && formatSize(kibibytes * 1024),
    // Envoy's idle timer also runs while a head is being read, and while a client takes no bytes.
    header_timeout: headerTimeout === "0" ? idleTimeout : headerTimeout,
    send_timeout: idleTimeout,
    request_timeout: manager.duration("request_timeout"),
    keep_alive: common.duration("idle_timeout"),
  };
  return Object.fromEntries(
    Object.entries(own).filter(([key, value]) => value !== undefined && value !== CLIENT_LIMITS[key]),
  );
}

function envoySettings(manager: Message, router: Message | undefined): Part {
  router?.named("Router").ignore(STATISTICS, "dynamic_stats", "suppress_grpc_request_failure_code_stats");
  router?.ignore("weir makes a span for every attempt", "start_child_span");
  router?.onlyOff("respect_expected_rq_timeout");
  const http1 = http1Options(manager);
  if (http1.flag("allow_absolute_url") === false)
    http1.refuse("allow_absolute_url", "weir supports only true here");
  const internal = manager.section("internal_address_config");
  const ranges = internal.children("cidr_ranges").map((range) => {
    return `${range.require("address_prefix").text("address_prefix")}/${range.count("prefix_len") ?? 0}`;
  });
  if (internal.flag("unix_sockets")) ranges.push("unix");
  const scheme = manager.section("scheme_header_transformation");
  // It asks for the scheme of the upstream connection, which weir always sends unless told another.
  scheme.flag("match_upstream");
  const transformations = ["OVERWRITE", "APPEND_IF_ABSENT", "PASS_THROUGH"];
  return manager.yields({
    stat_prefix: manager.require("stat_prefix").text("stat_prefix"),
    use_remote_address: manager.flag("use_remote_address"),
    xff_num_trusted_hops: manager.count("xff_num_trusted_hops"),
    skip_xff_append: manager.flag("skip_xff_append"),
    internal_addresses: unlessEmpty(ranges),
    generate_request_id: manager.flag("generate_request_id"),
    preserve_external_request_id: manager.flag("preserve_external_request_id"),
    always_set_request_id_in_response: manager.flag("always_set_request_id_in_response"),
    server_name: manager.text("server_name"),
    server_header: manager.word("server_header_transformation", transformations)?.toLowerCase(),
    scheme: scheme.text("scheme_to_overwrite"),
    via: manager.text("via"),
    suppress_envoy_headers: router?.flag("suppress_envoy_headers"),
    enable_trailers: http1.flag("enable_trailers"),
    accept_http_10: http1.flag("accept_http_10"),
    default_host_for_http_10: http1.text("default_host_for_http_10"),
  });
}
