/** Which of a route's limits apply to a call, and how their buckets stand. */

import type { Call } from "../../core/call.ts";
import type { EditOptions } from "../../routing/header-edits.ts";
import { type HeaderEditor, headerEditor } from "../../routing/header-edits.ts";
import type { MatchOptions } from "../../routing/subject.ts";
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

export interface ReaderOptions extends MatchOptions, EditOptions {
  /** Clients are told of their quota and when to return, without the config asking for it. */
  readonly advises: boolean;
}

export function limitReader(
  limiters: readonly Limiter[],
  options: ReaderOptions,
): (call: Call, now: number) => Reading[] {
  const limits = limiters.map((limiter): Limit => {
    const { when, by, advice, refusal_headers, unenforced_headers } = limiter.config;
    return {
      ...limiter,
      applies: requestTest(when, options),
      keyOf: keyReader(by, options.literalPaths),
      advise: adviser(limiter, advice ?? (options.advises ? "ratelimit" : "none")),
      editRefusal: refusal_headers && headerEditor(refusal_headers, options),
      editUnenforced: unenforced_headers && headerEditor(unenforced_headers, options),
    };
  });
  const draws = limits.some(({ config }) => config.percent < 100 || config.enforced_percent < 100);

  return (call, now) => {
    // One draw serves all the limits, so those with equal shares apply together.
    const applied = draws ? options.random() * 100 : 0;
    const enforcedAt = draws ? options.random() * 100 : 0;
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
