/** Tracing's settings: the config's where it gives them, and otherwise the standard `OTEL_*` variables. */
import type { TracingConfig } from "../../config/schema/telemetry.ts";
import { loginOf } from "../destination.ts";
import type { Variables } from "./variables.ts";

const DEFAULT_COLLECTOR = "http://localhost:4318/v1/traces";
const DEFAULT_SAMPLING = { ratio: 0.01, parentBased: true };
const SAMPLERS = ["always_on", "always_off", "traceidratio"].flatMap((name) => [name, `parentbased_${name}`]);
const PROPAGATORS = ["tracecontext", "b3", "b3multi", "jaeger"] as const;

export type PropagatorName = (typeof PROPAGATORS)[number];

export interface Sampling {
  readonly ratio: number;
  readonly parentBased: boolean;
}

export interface ExportSettings {
  readonly url: string;
  readonly headers: Record<string, string>;
  readonly serviceName: string | undefined;
  readonly protobuf: boolean;
  readonly compression: "gzip" | "none";
  readonly maxQueuedSpans: number;
  readonly maxBatchSpans: number;
  readonly delayMs: number;
  /** For one request to the collector. */
  readonly requestTimeoutMs: number;
  /** How long a batch may hold up the next. */
  readonly batchTimeoutMs: number;
  readonly maxValueLength: number;
}

export interface Settings {
  readonly export: ExportSettings;
  readonly sampling: Sampling;
  readonly propagators: readonly PropagatorName[];
}

/** Undefined if tracing is off. */
export function settingsOf(config: TracingConfig, variables: Variables): Settings | undefined {
  if (variables.choice("SDK_DISABLED", ["true", "false"]) === "true") return undefined;
  const exporters = variables.choices("TRACES_EXPORTER", ["otlp", "none"]);
  if (exporters?.includes("none")) return undefined;
  const url = collectorOf(config, variables, exporters !== undefined);
  if (url === undefined) return undefined;
  const protocol = variables.choice(variables.ofExporter("PROTOCOL"), ["http/json", "http/protobuf"]);
  return {
    export: {
      url: url.href,
      headers: { ...loginOf(url), ...config.headers },
      serviceName: config.service_name,
      protobuf: protocol === "http/protobuf",
      compression: variables.choice(variables.ofExporter("COMPRESSION"), ["gzip", "none"]) ?? "none",
      maxQueuedSpans: variables.integer("BSP_MAX_QUEUE_SIZE", 1) ?? 2048,
      // The SDK would take any number, and with a size of 0 it sends empty batches without end.
      maxBatchSpans: variables.integer("BSP_MAX_EXPORT_BATCH_SIZE", 1) ?? 512,
      delayMs: variables.integer("BSP_SCHEDULE_DELAY", 0) ?? 1000,
      requestTimeoutMs: variables.integer(variables.ofExporter("TIMEOUT"), 1) ?? 10_000,
      batchTimeoutMs: variables.integer("BSP_EXPORT_TIMEOUT", 1) ?? 30_000,
      maxValueLength:
        variables.integer("SPAN_ATTRIBUTE_VALUE_LENGTH_LIMIT", 1) ??
        variables.integer("ATTRIBUTE_VALUE_LENGTH_LIMIT", 1) ??
        2048,
    },
    sampling: samplingOf(config, variables),
    propagators: propagatorsOf(variables),
  };
}

function collectorOf({ endpoint }: TracingConfig, variables: Variables, wanted: boolean): URL | undefined {
  if (endpoint !== undefined) {
    const url = new URL(endpoint);
    url.pathname = url.pathname.replace(/(\/v1\/traces)?\/?$/, "/v1/traces");
    return url;
  }
  const name = variables.ofExporter("ENDPOINT");
  const text = variables.text(name);
  if (text === undefined) return wanted ? new URL(DEFAULT_COLLECTOR) : undefined;
  // No default stands in, since it would be the wrong place. The value may hold a password, and is not shown.
  if (!/^https?:\/\//i.test(text) || !URL.canParse(text))
    return variables.ignore(name, "it is not a URL that starts with http:// or https://, so tracing is off");
  const url = new URL(text);
  if (name === "EXPORTER_OTLP_ENDPOINT") url.pathname = url.pathname.replace(/\/?$/, "/v1/traces");
  return url;
}

function samplingOf({ sample_percent }: TracingConfig, variables: Variables): Sampling {
  if (sample_percent !== undefined) return { ratio: sample_percent / 100, parentBased: true };
  const name = variables.choice("TRACES_SAMPLER", SAMPLERS);
  if (name === undefined) return DEFAULT_SAMPLING;
  return {
    ratio: name.endsWith("traceidratio")
      ? (variables.ratio("TRACES_SAMPLER_ARG") ?? 1)
      : Number(name.endsWith("always_on")),
    parentBased: name.startsWith("parentbased_"),
  };
}

/** `baggage` needs no propagator: its header passes through like any other. */
function propagatorsOf(variables: Variables): PropagatorName[] {
  const names = variables.choices("PROPAGATORS", [...PROPAGATORS, "baggage", "none"]) ?? ["tracecontext"];
  return names.includes("none") ? [] : names.filter((name) => name !== "baggage" && name !== "none");
}
