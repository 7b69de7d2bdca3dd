import type { OutlierConfig } from "../../config/schema/outlier.ts";
import type { Random } from "../../core/clock.ts";

const DEFAULT_MAX_EJECTION_MS = 300_000;
/** The least gives an ordinary reply time to come, so that a host gets one probe and not a stream of them. */
const PROBE_HOLD_MS = { least: 2000, most: 30_000 };

/**
 * How long a probe keeps other requests back. An upload or a long poll may take for ever,
 * and must not keep out what would serve others for longer than an ejection may.
 */
export function probeHoldMs(config: OutlierConfig | null | undefined): number {
  return Math.min(Math.max(config?.max_ejection_time ?? Infinity, PROBE_HOLD_MS.least), PROBE_HOLD_MS.most);
}

/** Raises the penalty of a host or an endpoint, and returns for how many milliseconds it is out. */
export function penalize(subject: { penalty: number }, config: OutlierConfig, random: Random): number {
  const base = config.base_ejection_time;
  const longest = config.max_ejection_time ?? Math.max(base, DEFAULT_MAX_EJECTION_MS);
  if (subject.penalty * base < longest) subject.penalty++;
  const jitter = config.ejection_jitter > 0 ? Math.round(random() * config.ejection_jitter) : 0;
  return Math.min(subject.penalty * base, longest) + jitter;
}
