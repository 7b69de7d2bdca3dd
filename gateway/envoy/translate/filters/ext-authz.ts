/** The `ext_authz` filter, and what a route may change of it. */
import { STATUS_CODES } from "node:http";
import { isIP } from "node:net";
import { type Context, unlessEmpty } from "../context.ts";
import type { Message, Part } from "../reader/message.ts";
import { formatSize } from "../reader/scalars.ts";
import { STATISTICS, TUNING } from "../reasons.ts";
import { stringTest } from "../routes/matchers.ts";
import { JWT_METADATA } from "./jwt-authn.ts";

const NO_METADATA = "nothing that weir runs writes or reads this metadata";

/** Undefined if the filter is switched off. */
export function extAuthz(config: Message, context: Context): Part | undefined {
  config.named("ExtAuthz").oneOf("grpc_service", "http_service");
  config.ignore(STATISTICS, "stat_prefix", "charge_cluster_response_stats", "emit_filter_state_stats");
  config.ignore(NO_METADATA, "enable_dynamic_metadata_ingestion");
  config.ignore("weir always checks the headers that a service gives", "validate_mutations");
  config.ignore("it has no effect without client certificates", "include_peer_certificate");
  config.onlyOff("encode_raw_headers");
  if (config.word("transport_api_version", ["AUTO", "V2", "V3"]) === "V2")
    config.refuse("transport_api_version", "Envoy has dropped the v2 API");
  const grpc = config.child("grpc_service");
  const http = config.child("http_service");
  if (!(grpc ?? http)) config.refuse(undefined, "needs one of grpc_service, http_service");
  const service = grpc ? grpcService(grpc, context) : http ? httpService(http) : {};
  if (service.send_headers && config.has("allowed_headers"))
    config.refuse("allowed_headers", "give it here or in authorization_request, not in both");

  const namespaces = config.texts("metadata_context_namespaces");
  const marks = config.flag("failure_mode_allow_header_add");
  const part = config.yields({
    ...service,
    send_headers: patterns(config, "allowed_headers") ?? service.send_headers,
    hide_headers: patterns(config, "disallowed_headers"),
    send_claims: namespaces.includes(JWT_METADATA) || undefined,
    send_server_name: config.flag("include_tls_session"),
    body: bodyOf(config),
    on_error: config.flag("failure_mode_allow") ? (marks ? "allow_marked" : "allow") : undefined,
    error_status: statusOf(config.child("status_on_error")),
    keeps_host: config.flag("clear_route_cache"),
  });
  const percent = context.runtime.percent(config.child("filter_enabled")) ?? 100;
  if (percent > 0 && percent < 100) config.refuse("filter_enabled", "weir checks all requests or none");
  return percent === 0 ? undefined : part;
}

export function extAuthzPerRoute(config: Message): Part {
  config.named("ExtAuthzPerRoute").oneOf("disabled", "check_settings");
  const settings = config.section("check_settings").named("CheckSettings");
  settings.oneOf("disable_request_body_buffering", "with_request_body");
  const extensions = settings.section("context_extensions");
  return {
    disabled: config.flag("disabled"),
    context: Object.fromEntries(extensions.names.map((name) => [name, extensions.literal(name) ?? ""])),
    body: bodyOf(settings) ?? (settings.flag("disable_request_body_buffering") ? false : undefined),
  };
}

/** The innermost override decides, but context comes from all of them. */
export function extAuthzFor(filter: Part, overrides: readonly Part[]): Part | undefined {
  const [{ disabled, body = filter.body } = {}] = overrides;
  if (disabled) return undefined;
  // Envoy reads `pack_as_bytes` from the filter alone.
  const { as_bytes } = (filter.body ?? {}) as Part;
  const context = Object.assign({}, ...overrides.map((each) => each.context).reverse());
  return { ...filter, body: body ? { ...body, as_bytes } : undefined, context: unlessEmpty(context) };
}

function httpService(service: Message): Part {
  const uri = service.named("HttpService").require("server_uri").section("server_uri");
  uri
    .require("uri", "cluster", "timeout")
    .ignore("as in Envoy, the cluster and path_prefix say where to ask", "uri");
  const request = service.oneOf("path_prefix", "path_override").section("authorization_request");
  const response = service.section("authorization_response").named("AuthorizationResponse");
  response.ignore(NO_METADATA, "dynamic_metadata_from_headers");
  return {
    upstream: uri.text("cluster"),
    protocol: "http",
    timeout: uri.duration("timeout"),
    path_prefix: service.text("path_prefix"),
    path: service.text("path_override"),
    send_headers: patterns(request, "allowed_headers"),
    request_headers: ownHeaders(request.children("headers_to_add")),
    pass_headers: patterns(response, "allowed_upstream_headers"),
    append_headers: patterns(response, "allowed_upstream_headers_to_append"),
    reply_headers: patterns(response, "allowed_client_headers_on_success"),
    denial_headers: patterns(response, "allowed_client_headers"),
  };
}

function grpcService(service: Message, context: Context): Part {
  service.named("GrpcService").oneOf("envoy_grpc", "google_grpc");
  const google = service.child("google_grpc");
  const own = service.child("envoy_grpc")?.require("cluster_name");
  if (!(google ?? own)) service.refuse(undefined, "needs one of envoy_grpc, google_grpc");
  return {
    ...(google
      ? dialled(google, context)
      : { upstream: own?.text("cluster_name"), authority: own?.text("authority") }),
    protocol: "grpc",
    timeout: service.duration("timeout"),
    request_headers: ownHeaders(service.children("initial_metadata")),
  };
}

/** Google's client dials an address by itself, so weir makes an upstream of it. */
function dialled(client: Message, { upstreams }: Context): Part {
  client.named("GoogleGrpc").ignore(STATISTICS, "stat_prefix");
  client.ignore(TUNING, "per_stream_buffer_limit_bytes");
  client.forbid(
    "weir dials this in clear text only; use envoy_grpc and a cluster with TLS",
    "channel_credentials",
    "call_credentials",
  );
  const target = client.require("target_uri").text("target_uri") ?? "";
  const [, address, host = ""] =
    /^(?:dns:(?:\/\/\/)?|ipv[46]:)?(([\w.-]+|\[[\da-f:]+\]):\d+)$/i.exec(target) ?? [];
  if (address === undefined || host === "unix") {
    client.refuse("target_uri", "weir supports only host:port here");
    return {};
  }
  const upstream = `grpc ${address}`;
  const dns = isIP(host.replace(/^\[|\]$/g, "")) === 0 ? { family: "all", logical: true } : undefined;
  upstreams.set(upstream, client.yields({ hosts: [address], protocol: "http2", dns, outlier: false }));
  return { upstream, authority: address };
}

function patterns(holder: Message, field: string): Part[] | undefined {
  return holder.child(field)?.require("patterns").children("patterns").map(stringTest);
}

function ownHeaders(headers: Message[]): Part | undefined {
  const set = headers.map((header) => {
    const value = header.literal("value") ?? "";
    return [header.require("key").text("key")?.toLowerCase() ?? "", value] as const;
  });
  if (set.length === 0) return undefined;
  return { set: Object.fromEntries(set), format: set.some(([, value]) => value.includes("%")) || undefined };
}

function bodyOf(holder: Message): Part | undefined {
  const body = holder.child("with_request_body")?.named("BufferSettings");
  if (body === undefined) return undefined;
  const max = body.count("max_request_bytes");
  if (!max) body.refuse(undefined, "needs a max_request_bytes above 0");
  return body.yields({
    max: formatSize(max ?? 0),
    partial: body.flag("allow_partial_message"),
    as_bytes: body.flag("pack_as_bytes"),
  });
}

/** An `HttpStatus`, whose code is a number or a name such as `ServiceUnavailable`. */
function statusOf(status: Message | undefined): number | undefined {
  const code = status?.require("code").text("code");
  if (code === undefined) return undefined;
  const fold = (words = ""): string => words.replace(/\W/g, "").toLowerCase();
  const found = Object.keys(STATUS_CODES).find(
    (each) => each === code || fold(STATUS_CODES[each]) === fold(code),
  );
  return found ? Number(found) : status?.refuse("code", `"${code}" is not an HTTP status`);
}
