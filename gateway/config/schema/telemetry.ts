import { z } from "zod";
import { httpUrl } from "./addresses.ts";
import { headerMap } from "./http.ts";
import {
  choice,
  duration,
  integer,
  percent,
  positiveDuration,
  shorthand,
  switchable,
  text,
} from "./values.ts";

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

/** At 100 there is no budget to spend, and so no rate at which it burns. */
const target = percent.refine(
  (value) => value > 0 && value < 100,
  "must be above 0 and below 100, such as 99.9",
);

const LATENCY_PERCENT = 99;

export const objective = z
  .strictObject({
    success: target
      .optional()
      .describe("The share of requests that must not fail; the rules assume 99.9 unless given."),
    latency: positiveDuration.optional().describe("How soon the response headers must come."),
    latency_percent: target
      .prefault(LATENCY_PERCENT)
      .describe("The share of requests that must meet `latency`."),
  })
  .refine(
    ({ success, latency }) => success !== undefined || latency !== undefined,
    "needs success or latency",
  )
  .refine(({ latency, latency_percent }) => latency !== undefined || latency_percent === LATENCY_PERCENT, {
    path: ["latency_percent"],
    message: "does nothing without latency",
  });

const accessLog = z.strictObject({
  sample_percent: percent.optional().describe("The share of the other requests to log too; 0 unless given."),
  slow: duration
    .optional()
    .describe("A request that takes longer is always logged; 1s unless given, and 0 is off."),
});

export interface LogFilter {
  readonly sample_percent: number;
  readonly slow: number;
}

function logFilter(section: z.output<typeof accessLog> | null): boolean | LogFilter {
  if (section === null) return false;
  const { sample_percent, slow } = section;
  if (sample_percent === undefined && slow === undefined) return true;
  return { sample_percent: sample_percent ?? 0, slow: slow ?? 1000 };
}

export const telemetryKeys = {
  access_log: switchable(accessLog)
    .transform(logFilter)
    .prefault(true)
    .describe(
      "One log line per request, on standard output. A section keeps only failures, slow requests and a sample.",
    ),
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
