import type { Clock, Random } from "../../clock.ts";
import { type RetryConfig, retry as schema } from "../../config/schema/retry.ts";
import { isRepeatable, type Policy, type UpstreamCall } from "../../proxy/call.ts";
import { CAUSES } from "../../proxy/causes.ts";
import type { Attempt, RetryDecision } from "../../proxy/exchange.ts";
import { discard, failure, type Reply } from "../../proxy/reply.ts";
import { backoffMs, retryAfterMs, wait } from "./backoff.ts";
import { callsForRetry } from "./conditions.ts";

/** What a route with no `retry` gets. */
export const SAFE_RETRIES: RetryConfig = schema.parse({ on: [] });

/** Repeats failed attempts. Whenever it cannot, the client gets the last reply as it came. */
export function retry(config: RetryConfig, clock: Clock, random: Random): Policy {
  /** The wait before the next attempt, or the reason that there is none. */
  function plan(
    call: UpstreamCall,
    reply: Reply,
    attempt: Attempt,
    retriesMade: number,
  ): number | RetryDecision {
    const neverSent = reply.cause !== undefined && CAUSES[reply.cause].repeat === "always";
    if (!neverSent && !isRepeatable(call.request.method, config.methods)) return "unsafe_method";
    if (retriesMade >= config.retries) return "exhausted";
    const blocked = obstacle(call);
    if (blocked !== undefined) return blocked;
    // The host did not fail, so there is nothing to wait out and no load to guard against.
    if (reply.cause === "stale_connection") return 0;

    const askedMs = retryAfterMs(reply.headers, clock);
    if (askedMs > config.max_retry_after) return "retry_after_too_long";
    const waitMs = askedMs + backoffMs(retriesMade, config.backoff, random);
    if (clock.now() + waitMs >= call.deadline.at) return "no_time";
    return call.upstream.budget.withdraw() || call.upstream.hasReplaced(attempt.host)
      ? waitMs
      : "budget_spent";
  }

  return (next) => async (call) => {
    let reply = await next(call);
    for (let retriesMade = 0; reply.attempt !== undefined && callsForRetry(reply, config.on); retriesMade++) {
      const { attempt } = reply;
      const planned = plan(call, reply, attempt, retriesMade);
      if (typeof planned === "number" && planned > 0) await wait(planned, clock, call.cancellation);
      if (call.cancellation.cause !== undefined) {
        discard(reply);
        return failure(call.cancellation.cause);
      }
      // During the wait the last host may have gone out, or the body outgrown its buffer.
      attempt.retry = typeof planned === "number" ? (obstacle(call) ?? "retried") : planned;
      if (attempt.retry !== "retried") break;
      discard(reply);
      reply = await next({ ...call, kind: "retry" });
    }
    return reply;
  };
}

function obstacle({ request, upstream }: UpstreamCall): RetryDecision | undefined {
  if (request.body?.replayable === false) return "body_too_large";
  return upstream.refusal() === undefined ? undefined : "no_host";
}
