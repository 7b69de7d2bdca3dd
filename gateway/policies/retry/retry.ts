import { type RetryConfig, retry as schema } from "../../config/schema/retry.ts";
import { isRepeatable } from "../../core/call.ts";
import { wait } from "../../core/cancellation.ts";
import { CAUSES } from "../../core/causes.ts";
import { type Clock, workingTime } from "../../core/clock.ts";
import type { Attempt, RetryDecision } from "../../core/exchange.ts";
import { discard, failure, type Reply } from "../../core/reply.ts";
import type { MatchOptions } from "../../routing/subject.ts";
import type { UpstreamCall, UpstreamHandler, UpstreamPolicy } from "../../upstream/call.ts";
import { backoffMs, namedWaitMs, retryAfterMs } from "./backoff.ts";
import type { RetryRules } from "./conditions.ts";
import { eligibility, namesGrpcStatus, retryTest } from "./conditions.ts";

/** What a route with no `retry` gets. */
export const SAFE_RETRIES: RetryConfig = schema.parse({ on: [] });

export interface RetryOptions extends RetryRules, MatchOptions {
  readonly clock: Clock;
}

interface Plan {
  readonly waitMs: number;
  /** Gives back the retry's place in the upstream's budget. */
  readonly release?: (() => void) | undefined;
}

/** Repeats failed attempts. Whenever it cannot, the client gets the last reply as it came. */
export function retry(config: RetryConfig, options: RetryOptions): UpstreamPolicy {
  const { clock, random, literal } = options;
  const callsForRetry = retryTest(config, options);
  const isEligible = config.if_headers && eligibility(config.if_headers, options);

  function isSafeToRepeat({ request }: UpstreamCall, { cause, headers }: Reply): boolean {
    if (isRepeatable(request.method, config.methods)) return true;
    if (cause !== undefined) return CAUSES[cause].repeat === "always";
    // Every gRPC call is a POST, so to name a gRPC status is to allow that.
    return config.on.some((condition) => namesGrpcStatus(condition, headers));
  }

  function msLeft({ deadline, exchange: { grpc, startedAt } }: UpstreamCall): number {
    return Math.min(
      deadline.at - workingTime(clock),
      startedAt + (grpc?.timeoutMs ?? Infinity) - clock.now(),
    );
  }

  function obstacle({ request, upstream, exchange }: UpstreamCall): RetryDecision | undefined {
    if (request.body?.replayable === false) return "body_too_large";
    return literal || upstream.refusal(exchange) === undefined ? undefined : "no_host";
  }

  function waitFor({ headers }: Reply, retriesMade: number): number | "retry_after_too_long" {
    const jitterMs = backoffMs(retriesMade, config.backoff, random);
    if (literal || config.wait_headers !== undefined)
      return namedWaitMs(headers, config, clock) * (1 + random() / 2) || jitterMs;
    const askedMs = retryAfterMs(headers, clock);
    return askedMs > config.max_retry_after ? "retry_after_too_long" : askedMs + jitterMs;
  }

  /** The next attempt, or the reason that there is none. */
  function plan(
    call: UpstreamCall,
    reply: Reply,
    attempt: Attempt,
    retriesMade: number,
  ): Plan | RetryDecision {
    const { cause } = reply;
    if (!literal && !isSafeToRepeat(call, reply)) return "unsafe_method";
    if (retriesMade >= config.retries) return "exhausted";
    const blocked = obstacle(call);
    if (blocked !== undefined) return blocked;
    // The host did not fail, so there is nothing to wait out and no load to guard against.
    if (!literal && (cause === "stale_connection" || cause === "refused_stream")) return { waitMs: 0 };

    const waitMs = waitFor(reply, retriesMade);
    if (typeof waitMs === "string") return waitMs;
    if (!literal && waitMs >= msLeft(call)) return "no_time";
    const release = call.upstream.claimRetry();
    return release !== undefined || call.upstream.hasReplaced(attempt.host)
      ? { waitMs, release }
      : "budget_spent";
  }

  async function repeat(call: UpstreamCall, first: Reply, next: UpstreamHandler): Promise<Reply> {
    let reply = first;
    for (let retriesMade = 0; reply.attempt !== undefined && callsForRetry(reply); retriesMade++) {
      const { attempt } = reply;
      const planned = plan(call, reply, attempt, retriesMade);
      if (typeof planned === "string") {
        attempt.retry = planned;
        break;
      }
      try {
        if (planned.waitMs > 0) await wait(planned.waitMs, clock, call.cancellation);
        if (call.cancellation.cause !== undefined) {
          discard(reply);
          return failure(call.cancellation.cause);
        }
        // During the wait the last host may have gone out, or the body outgrown its buffer.
        attempt.retry = obstacle(call) ?? "retried";
        if (attempt.retry !== "retried") break;
        discard(reply);
        reply = await next({
          ...call,
          kind: "retry",
          anyHost: !config.another_host,
          attemptsPerPriority: config.another_priority,
        });
      } finally {
        planned.release?.();
      }
    }
    return reply;
  }

  return (next) => (call) => {
    if (isEligible?.(call) === false) return next(call);
    return next(call).then((reply) => (callsForRetry(reply) ? repeat(call, reply, next) : reply));
  };
}
