import { z } from "zod";
import { DETECTORS } from "../../core/evidence.ts";
import {
  decimal,
  duration,
  ENVOY_ONLY,
  flag,
  integer,
  list,
  percent,
  positiveDuration,
  scalar,
  switchable,
} from "./values.ts";

const successRate = z.strictObject({
  minimum_hosts: integer(1).prefault(5).describe("Hosts with enough requests that the comparison needs."),
  request_volume: integer(1)
    .prefault(100)
    .describe("Requests that a host needs in one interval to be judged."),
  stdev_factor: decimal(0, 100).prefault(1.9).describe("Standard deviations below the mean that eject."),
});

const failurePercentage = z.strictObject({
  threshold: percent.prefault(85).describe("Share of failures in one interval that ejects."),
  minimum_hosts: integer(1).prefault(5).describe("Hosts with enough requests that the detector needs."),
  request_volume: integer(1)
    .prefault(50)
    .describe("Requests that a host needs in one interval to be judged."),
});

const slow = z.strictObject({
  factor: decimal(1.5, 1000).prefault(3).describe("How many times its peers' time makes a reply slow."),
  margin: duration.prefault("50ms").describe("How much longer than theirs it must take as well."),
});

/** What `WeirHostSlow` goes by where `slow` is off. */
export const DEFAULT_SLOW = slow.parse({});

const failingStatus = scalar("a status", (word): "5xx" | "4xx" | "gateway-error" | number => {
  const lower = word.toLowerCase().replaceAll("_", "-");
  if (lower === "5xx" || lower === "4xx" || lower === "gateway-error") return lower;
  if (/^[45]\d\d$/.test(word)) return Number(word);
  throw new Error(`expected 5xx, 4xx, gateway-error or a status from 400 to 599, got "${word}"`);
});

export const outlier = z
  .strictObject({
    failure_on: list(failingStatus)
      .prefault(["5xx"])
      .describe(
        "Replies that count as failures: `5xx`, `4xx`, `gateway-error` or statuses. Failed connects, resets and timeouts always count.",
      ),
    per_endpoint: flag
      .prefault(false)
      .describe("When one endpoint fails on every host, refuse that endpoint and keep the hosts."),
    slow: switchable(slow).prefault(false).describe("Eject a host that is far slower than its peers."),
    consecutive_5xx: integer(0).prefault(5).describe("Failures in a row that eject; 0 is off."),
    consecutive_gateway_failure: integer(0).prefault(0).describe("The same for 502, 503 and 504 only."),
    consecutive_local_origin_failure: integer(0)
      .prefault(0)
      .describe("The same for failed connects, resets and timeouts only."),
    split_local_origin: flag
      .prefault(false)
      .describe("Count failed connects, resets and timeouts apart from replies, for every detector."),
    success_rate: switchable(successRate)
      .prefault(false)
      .describe("Eject hosts that do far worse than their peers."),
    failure_percentage: switchable(failurePercentage)
      .prefault(false)
      .describe("Eject hosts that mostly fail."),
    enforcing: z
      .partialRecord(z.enum(DETECTORS), percent)
      .prefault({})
      .meta(ENVOY_ONLY)
      .describe("Per detector, the chance that a detection ejects; 100 unless given."),
    interval: positiveDuration.prefault("10s").describe("How often rates are judged and penalties wear off."),
    base_ejection_time: positiveDuration
      .prefault("30s")
      .describe("An ejection lasts this, times the host's count."),
    max_ejection_time: positiveDuration
      .optional()
      .describe("The longest ejection; 5m, or the base if that is longer."),
    ejection_jitter: duration.prefault(0).describe("Up to this much is added to each ejection, at random."),
    max_ejection_percent: percent.prefault(50).describe("The share of hosts that may be out at once."),
    always_eject_one_host: flag
      .prefault(false)
      .describe("Allow one ejection even where the cap allows none."),
  })
  .refine((config) => (config.max_ejection_time ?? Infinity) >= config.base_ejection_time, {
    path: ["max_ejection_time"],
    error: "must not be shorter than base_ejection_time",
  });

export type SlowConfig = z.output<typeof slow>;
export type OutlierConfig = z.output<typeof outlier>;
