/** Tracing's settings: the config's where it gives them, and otherwise the standard `OTEL_*` variables. */

import { ConfigError } from "../../config/problems.ts";
import type { TracingConfig } from "../../config/schema/telemetry.ts";
import type { Random } from "../../core/clock.ts";
import type { Sampler } from "../../core/trace-context.ts";
import { loginOf } from "../destination.ts";

const DEFAULT_RATIO = 0.01;

export interface ExportSettings {
  /** Undefined leaves it to the exporter, which reads the variables. */
  readonly url: string | undefined;
  readonly headers: Record<string, string>;
  readonly serviceName: string | undefined;
  readonly protobuf: boolean;
}

function variable(name: string): string | undefined {
  return process.env[`OTEL_${name}`]?.trim() || undefined;
}

function refuse(name: string, expected: string): never {
  throw new ConfigError([
    { key: [`OTEL_${name}`], message: `expected ${expected}, got "${variable(name)}"` },
  ]);
}

/** Undefined if tracing is off. */
export function exportSettings(config: TracingConfig | null): ExportSettings | undefined {
  if (config === null || variable("SDK_DISABLED")?.toLowerCase() === "true") return undefined;
  const exporter = variable("TRACES_EXPORTER");
  const named =
    config.endpoint ?? variable("EXPORTER_OTLP_TRACES_ENDPOINT") ?? variable("EXPORTER_OTLP_ENDPOINT");
  if (exporter === "none" || (named === undefined && exporter !== "otlp")) return undefined;

  const protocolName = variable("EXPORTER_OTLP_TRACES_PROTOCOL")
    ? "EXPORTER_OTLP_TRACES_PROTOCOL"
    : "EXPORTER_OTLP_PROTOCOL";
  const protocol = variable(protocolName) ?? "http/json";
  if (protocol !== "http/json" && protocol !== "http/protobuf")
    refuse(protocolName, "http/json or http/protobuf");

  const url = config.endpoint === undefined ? undefined : new URL(config.endpoint);
  if (url !== undefined) url.pathname = url.pathname.replace(/(\/v1\/traces)?\/?$/, "/v1/traces");
  return {
    url: url?.href,
    headers: { ...(url && loginOf(url)), ...config.headers },
    serviceName: config.service_name,
    protobuf: protocol === "http/protobuf",
  };
}

export function samplerOf({ sample_percent }: TracingConfig, random: Random): Sampler {
  const { ratio, followsParent } =
    sample_percent === undefined
      ? samplingFromVariables()
      : { ratio: sample_percent / 100, followsParent: true };
  return (parent) => (followsParent && parent !== undefined ? parent.sampled : random() < ratio);
}

function samplingFromVariables(): { ratio: number; followsParent: boolean } {
  const name = variable("TRACES_SAMPLER")?.toLowerCase();
  if (name === undefined) return { ratio: DEFAULT_RATIO, followsParent: true };
  const [, parentBased, kind] = /^(parentbased_)?(always_on|always_off|traceidratio)$/.exec(name) ?? [];
  if (kind === undefined)
    refuse("TRACES_SAMPLER", "always_on, always_off or traceidratio, with or without parentbased_");
  const ratio =
    kind === "traceidratio" ? Number(variable("TRACES_SAMPLER_ARG") ?? 1) : Number(kind === "always_on");
  if (!(ratio >= 0 && ratio <= 1)) refuse("TRACES_SAMPLER_ARG", "a number from 0 to 1");
  return { ratio, followsParent: parentBased !== undefined };
}
