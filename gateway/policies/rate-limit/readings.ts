/** Which of a route's limits apply to a call, and how their buckets stand. */
import type { Call } from "../../proxy/call.ts";
import { type HeaderEditor, headerEditor } from "../../proxy/header-edits.ts";
import type { Services } from "../../proxy/services.ts";
import { requestTest } from "../../routing/subject.ts";
import { type Adviser, adviser } from "./advice.ts";
import type { Level } from "./buckets.ts";
import { keyReader } from "./keys.ts";
import type { Limiter } from "./limiters.ts";

interface Limit extends Limiter {
  readonly applies: (call: Call) => boolean;
  readonly keyOf: (call: Call) => string;
  readonly advise: Adviser;
  readonly editRefusal: HeaderEditor | undefined;
  readonly editUnenforced: HeaderEditor | undefined;
}

export interface Reading {
  readonly limit: Limit;
  readonly key: string;
  readonly enforced: boolean;
  level: Level;
}

export function limitReader(route: string, services: Services): (call: Call, now: number) => Reading[] {
  const limits = services.limiters.of(route).map((limiter): Limit => {
    const { when, by, advice, refusal_headers, unenforced_headers } = limiter.config;
    return {
      ...limiter,
      applies: requestTest(when, services),
      keyOf: keyReader(by),
      advise: adviser(limiter, advice ?? (services.rules.envoyHeaders ? "none" : "ratelimit")),
      editRefusal: refusal_headers && headerEditor(refusal_headers),
      editUnenforced: unenforced_headers && headerEditor(unenforced_headers),
    };
  });
  const draws = limits.some(({ config }) => config.percent < 100 || config.enforced_percent < 100);

  return (call, now) => {
    // One draw serves all the limits, so those with equal shares apply together.
    const applied = draws ? services.random() * 100 : 0;
    const enforcedAt = draws ? services.random() * 100 : 0;
    const readings: Reading[] = [];
    for (const limit of limits) {
      const { config } = limit;
      if (applied >= config.percent || (config.otherwise && readings.length > 0) || !limit.applies(call))
        continue;
      const key = limit.keyOf(call);
      readings.push({
        limit,
        key,
        enforced: !config.dry_run && enforcedAt < config.enforced_percent,
        level: limit.buckets.level(key, now),
      });
    }
    return readings;
  };
}

/** The enforced limit with the fewest tokens; among empty ones, the last to refill. */
export function tightestOf(readings: readonly Reading[]): Reading | undefined {
  let tightest: Reading | undefined;
  for (const reading of readings) {
    if (!reading.enforced) continue;
    const { tokens, nextTokenMs } = reading.level;
    const lead =
      tightest === undefined ? 1 : tightest.level.tokens - tokens || nextTokenMs - tightest.level.nextTokenMs;
    if (lead > 0) tightest = reading;
  }
  return tightest;
}
