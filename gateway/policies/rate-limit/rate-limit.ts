import type { Call, Handler, Policy } from "../../core/call.ts";
import type { Clock } from "../../core/clock.ts";
import type { Exchange, LimitVerdict } from "../../core/exchange.ts";
import { failure, type Reply, retryAfter } from "../../core/reply.ts";
import type { Limiters } from "./limiters.ts";
import type { ReaderOptions } from "./readings.ts";
import { limitReader, type Reading, tightestOf } from "./readings.ts";
import type { LimitStore } from "./store.ts";

export interface RateLimitOptions extends ReaderOptions {
  readonly clock: Clock;
  readonly limiters: Limiters;
  /** Limits are charged in order up to the first refusal, with no refund. */
  readonly chargesInOrder: boolean;
}

const isEmpty = ({ level }: Reading): boolean => level.tokens === 0;
const refuses = (reading: Reading): boolean => reading.enforced && isEmpty(reading);

/**
 * Admits a request only if every bucket has a token, and only then takes them. So a client that
 * is over its own limit cannot drain the bucket that it shares with the others.
 */
export function rateLimit(
  route: string,
  options: RateLimitOptions,
  own = options.limiters.of(route),
): Policy {
  const { clock, limiters, advises, chargesInOrder } = options;
  const read = limitReader(own, options);
  const shares = own.some(({ config }) => config.shared);

  /** The verdicts of limits that came before authentication stand. */
  function note(exchange: Exchange, readings: readonly Reading[]): void {
    const earlier = exchange.auth === undefined ? undefined : exchange.limits;
    exchange.limits = earlier === undefined ? readings.map(verdict) : [...earlier, ...readings.map(verdict)];
  }

  function refusal({ exchange }: Call, readings: Reading[], { limit, level }: Reading): Reply {
    note(exchange, readings.filter(isEmpty));
    const headers = advises ? retryAfter(level.nextTokenMs) : [];
    limit.advise(headers, 0, level.nextTokenMs);
    limit.editRefusal?.(headers, exchange);
    return { ...failure("rate_limited", headers), status: limit.config.status };
  }

  function settle(call: Call, readings: Reading[], next: Handler): Promise<Reply> {
    const tightest = tightestOf(readings);
    if (tightest !== undefined && isEmpty(tightest))
      return Promise.resolve(refusal(call, readings, tightest));
    note(call.exchange, readings);
    const answer = next(markUnenforced(call, readings));
    if (tightest === undefined) return answer;
    return answer.then((reply) => {
      tightest.limit.advise(reply.headers, tightest.level.tokens - 1, tightest.level.nextTokenMs);
      return reply;
    });
  }

  return (next) => (call) => {
    const now = clock.now();
    const readings = read(call, now);
    const firstEmpty = chargesInOrder ? readings.findIndex(isEmpty) : -1;
    if (firstEmpty !== -1) readings.length = firstEmpty + 1;

    const admittedHere = !readings.some(refuses);
    if (admittedHere || chargesInOrder) {
      for (const { limit, key, level } of readings) if (level.tokens > 0) limit.buckets.take(key, now);
    }
    return admittedHere && shares && limiters.store?.up
      ? consult(limiters.store, readings).then(() => settle(call, readings, next))
      : settle(call, readings, next);
  };
}

/**
 * Puts the store's levels in place of the local ones. Local buckets are charged all the same: they
 * refuse a flood without asking the store, and stand where they should when it goes.
 */
async function consult(store: LimitStore, readings: Reading[]): Promise<void> {
  const shared = readings.filter(({ limit }) => limit.config.shared);
  if (shared.length === 0) return;
  const charged = readings.filter((reading) => !isEmpty(reading));
  const levels = await store.take(
    shared.map(({ limit, key, enforced }) => ({ bucket: limit.identity + key, rate: limit.rate, enforced })),
  );
  for (const [index, reading] of shared.entries()) reading.level = levels?.[index] ?? reading.level;
  if (shared.some(refuses)) for (const { limit, key } of charged) limit.buckets.giveBack(key);
}

function markUnenforced(call: Call, readings: readonly Reading[]): Call {
  const edit = readings.find(isEmpty)?.limit.editUnenforced;
  if (edit === undefined) return call;
  const headers = [...call.request.headers];
  edit(headers, call.exchange);
  return { ...call, request: { ...call.request, headers } };
}

function verdict({ limit, level, enforced }: Reading): LimitVerdict {
  return { limit: limit.name, result: level.tokens > 0 ? "admitted" : enforced ? "refused" : "would_refuse" };
}
