import type { Clock } from "../../clock.ts";
import type { Call, Policy } from "../../proxy/call.ts";
import type { LimitVerdict } from "../../proxy/exchange.ts";
import { failure, retryAfter } from "../../proxy/reply.ts";
import { adviser } from "./advice.ts";
import type { Level } from "./buckets.ts";
import { keyReader } from "./keys.ts";
import type { Limiter } from "./limiters.ts";

interface Limit extends Limiter {
  readonly keyOf: ReturnType<typeof keyReader>;
  readonly advise: ReturnType<typeof adviser>;
}

interface Reading {
  readonly limit: Limit;
  readonly key: string;
  readonly level: Level;
}

/**
 * Admits a request only if every bucket has a token, and only then takes them. So a client that
 * is over its own limit cannot drain the bucket that it shares with the others.
 */
export function rateLimit(limiters: readonly Limiter[], clock: Clock): Policy<Call> {
  const limits = limiters.map(
    (limiter): Limit => ({ ...limiter, keyOf: keyReader(limiter.config.by), advise: adviser(limiter) }),
  );

  return (next) => async (call) => {
    const now = clock.now();
    const readings = limits.map((limit): Reading => {
      const key = limit.keyOf(call);
      return { limit, key, level: limit.buckets.level(key, now) };
    });
    const tightest = tightestOf(readings);

    if (tightest?.level.tokens === 0) {
      call.exchange.limits = readings.filter(({ level }) => level.tokens === 0).map(verdict);
      const reply = failure("rate_limited", retryAfter(tightest.level.nextTokenMs));
      tightest.limit.advise(reply.headers, 0, tightest.level.nextTokenMs);
      return reply;
    }

    call.exchange.limits = readings.map(verdict);
    for (const { limit, key, level } of readings) if (level.tokens > 0) limit.buckets.take(key, now);
    const reply = await next(call);
    tightest?.limit.advise(reply.headers, tightest.level.tokens - 1, tightest.level.nextTokenMs);
    return reply;
  };
}

/** The enforced limit with the fewest tokens; among empty ones, the last to refill. */
function tightestOf(readings: readonly Reading[]): Reading | undefined {
  let tightest: Reading | undefined;
  for (const reading of readings) {
    if (reading.limit.config.dry_run) continue;
    const { tokens, nextTokenMs } = reading.level;
    const lead =
      tightest === undefined ? 1 : tightest.level.tokens - tokens || nextTokenMs - tightest.level.nextTokenMs;
    if (lead > 0) tightest = reading;
  }
  return tightest;
}

function verdict({ limit, level }: Reading): LimitVerdict {
  const refusal = limit.config.dry_run ? "would_refuse" : "refused";
  return { limit: limit.name, result: level.tokens > 0 ? "admitted" : refusal };
}
