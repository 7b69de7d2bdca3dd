import { z } from "zod";
import { DETECTORS } from "../../core/evidence.ts";
import {
  decimal,
  duration,
  ENVOY_ONLY,
  flag,
  integer,
  percent,
  positiveDuration,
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

export const outlier = z
  .strictObject({
    consecutive_5xx: integer(0)
      .prefault(5)
      .describe("5xx replies or failures in a row that eject; 0 is off."),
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

export type OutlierConfig = z.output<typeof outlier>;
