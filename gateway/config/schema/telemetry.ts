import { z } from "zod";
import { httpUrl } from "./addresses.ts";
import { headerMap } from "./http.ts";
import { choice, duration, flag, integer, percent, shorthand, switchable, text } from "./values.ts";

const tracing = z.strictObject({
  endpoint: httpUrl
    .optional()
    .describe("An OTLP/HTTP collector; `OTEL_EXPORTER_OTLP_ENDPOINT` unless given."),
  headers: headerMap.optional().describe("Headers for the collector, such as its key."),
  service_name: text.optional().describe("`OTEL_SERVICE_NAME` unless given, or else `weir`."),
  sample_percent: percent
    .optional()
    .describe("The share of new traces to export; `OTEL_TRACES_SAMPLER` unless given, or else 1."),
  keep_per_second: integer(0)
    .prefault(10)
    .describe("Failed, retried and slow requests exported although they were not sampled."),
  slow: duration.prefault("1s").describe("Response headers later than this make a request slow; 0 is off."),
});

const notify = z.strictObject({
  webhook: httpUrl.describe("Gets a JSON POST for each ejection and recovery."),
  headers: headerMap.optional().describe("Headers for the webhook, such as its key."),
});

export const telemetryKeys = {
  access_log: flag.prefault(true).describe("One log line per request, on standard output."),
  log_level: choice(["info", "warn", "error", "off"])
    .prefault("info")
    .describe("The least severe events that are logged."),
  tracing: switchable(tracing)
    .prefault(true)
    .describe("OpenTelemetry traces, once a collector is named here or in the environment."),
  notify: shorthand("webhook", notify).optional().describe("Notices for those who run no Prometheus."),
};

export type TracingConfig = z.output<typeof tracing>;
export type NotifyConfig = z.output<typeof notify>;
