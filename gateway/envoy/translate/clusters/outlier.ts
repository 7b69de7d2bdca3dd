import type { Message, Part } from "../reader/message.ts";

/** Per detector: the field that holds its chance to eject, and Envoy's default for it. */
const ENFORCING = {
  consecutive_5xx: ["enforcing_consecutive_5xx", 100],
  consecutive_gateway_failure: ["enforcing_consecutive_gateway_failure", 0],
  consecutive_local_origin_failure: ["enforcing_consecutive_local_origin_failure", 100],
  success_rate: ["enforcing_success_rate", 100],
  failure_percentage: ["enforcing_failure_percentage", 0],
  local_origin_success_rate: ["enforcing_local_origin_success_rate", 100],
  local_origin_failure_percentage: ["enforcing_failure_percentage_local_origin", 0],
} as const;

type Detector = keyof typeof ENFORCING;

/** A detector that can never eject is left off, which keeps a converted file short. */
export function outlier(cluster: Message, hostCount: number): Part | undefined {
  const config = cluster.child("outlier_detection")?.named("OutlierDetection");
  if (config === undefined) return undefined;
  const split = config.flag("split_external_local_origin_errors") ?? false;
  const enforcing: Part = {};
  config.flag("successful_active_health_check_uneject_host");

  /** Whether any of these detectors ejects; if so, their chances are recorded. */
  const enforces = (...detectors: Detector[]): boolean => {
    const chances = detectors
      .map((detector) => [detector, config.count(ENFORCING[detector][0]) ?? ENFORCING[detector][1]] as const)
      .filter(([detector]) => split || !detector.includes("local_origin"));
    if (!chances.some(([, chance]) => chance > 0)) return false;
    for (const [detector, chance] of chances) if (chance !== 100) enforcing[detector] = chance;
    return true;
  };
  const run = (detector: Detector): number => {
    const length = config.count(detector) ?? 5;
    if (enforces(detector)) return length;
    if (config.has(detector))
      config.note(detector, `ejects nothing, as in Envoy: ${whyIdle(detector, split)}`);
    return 0;
  };
  const rate = (detector: "success_rate" | "failure_percentage", own: Part): Part | false => {
    const minimumHosts = config.count(`${detector}_minimum_hosts`);
    const volume = config.count(`${detector}_request_volume`);
    const settings = { ...own, minimum_hosts: atLeastOne(minimumHosts), request_volume: atLeastOne(volume) };
    const isDefault = Object.values(settings).every((value) => value === undefined);
    return enforces(detector, `local_origin_${detector}`) && !(isDefault && hostCount < 5) && settings;
  };

  const factor = config.count("success_rate_stdev_factor");
  return config.yields({
    consecutive_5xx: run("consecutive_5xx"),
    consecutive_gateway_failure: run("consecutive_gateway_failure"),
    consecutive_local_origin_failure: run("consecutive_local_origin_failure"),
    split_local_origin: split,
    success_rate: rate("success_rate", { stdev_factor: factor && factor / 1000 }),
    failure_percentage: rate("failure_percentage", {
      threshold: config.count("failure_percentage_threshold"),
    }),
    enforcing,
    interval: config.duration("interval"),
    base_ejection_time: config.duration("base_ejection_time"),
    max_ejection_time: config.duration("max_ejection_time"),
    ejection_jitter: config.duration("max_ejection_time_jitter"),
    max_ejection_percent: config.count("max_ejection_percent") ?? 10,
    always_eject_one_host: config.flag("always_eject_one_host"),
  });
}

function whyIdle(detector: Detector, split: boolean): string {
  if (detector.includes("local_origin") && !split) return "it needs split_external_local_origin_errors";
  return `${ENFORCING[detector][0]} is 0`;
}

function atLeastOne(count: number | undefined): number | undefined {
  return count === 0 ? 1 : count;
}
