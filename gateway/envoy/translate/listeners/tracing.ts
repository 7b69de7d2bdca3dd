/** Whichever tracer a file names, weir exports OTLP over HTTP. */
import type { Context } from "../context.ts";
import { extension } from "../reader/extension.ts";
import type { Message, Part } from "../reader/message.ts";

const REPLACED =
  "weir exports OTLP over HTTP in its place; set OTEL_EXPORTER_OTLP_ENDPOINT to name the collector";

export function readTracing(manager: Message, context: Context): void {
  readRequestIds(manager.child("request_id_extension"));
  const tracing = manager.child("tracing")?.named("HttpConnectionManager.Tracing");
  if (tracing === undefined) return;
  tracing.ignore(
    "weir names and tags spans in its own way",
    "custom_tags",
    "verbose",
    "max_path_tag_length",
    "spawn_upstream_span",
    "operation",
    "upstream_operation",
  );
  tracing.ignore("weir follows the sampling decision in traceparent", "client_sampling");
  const percents = ["random_sampling", "overall_sampling"].map((field) => {
    const percent = tracing.child(field);
    return percent ? (percent.number("value") ?? 0) : 100;
  });
  const own = tracing.yields({
    ...exporter(tracing.child("provider")),
    sample_percent: Math.min(...percents),
  });
  context.tracing ??= own;
  if (JSON.stringify(own) !== JSON.stringify(context.tracing)) {
    tracing.note(undefined, "weir has one tracer, with the settings of the first listener that has any");
  }
}

function readRequestIds(holder: Message | undefined): void {
  if (holder === undefined) return;
  const { type, config, refuse } = extension(holder);
  if (type !== "UuidRequestIdConfig") refuse();
  config.ignore(
    "weir keeps sampling out of request ids",
    "pack_trace_reason",
    "use_request_id_for_trace_sampling",
  );
}

function exporter(provider: Message | undefined): Part {
  if (provider === undefined) return {};
  const { type, config } = extension(provider);
  const service = type === "OpenTelemetryConfig" ? config.child("http_service") : undefined;
  const settings = {
    service_name: config.text("service_name"),
    endpoint: service?.section("http_uri").text("uri"),
  };
  const isReachable = /^https?:\/\//.test(settings.endpoint ?? "") && !service?.has("request_headers_to_add");
  provider.note(
    undefined,
    isReachable ? "weir takes the service name and the URI, and nothing else" : REPLACED,
  );
  provider.settle();
  return isReachable ? settings : { service_name: settings.service_name };
}
