import { type Clock, type Timer, timeLimit, workingTime } from "../core/clock.ts";
import { ReplyBody } from "../core/reply-body.ts";
import type { UpstreamPolicy } from "../upstream/call.ts";

export interface TimeoutOptions {
  readonly clock: Clock;
  /** It runs on until the end of the reply's body. */
  readonly coversBody: boolean;
}

/**
 * The route's timeout: from the end of the request to the response headers, over all attempts.
 * So neither a slow upload nor a long stream runs into it.
 */
export function timeout(ms: number, { clock, coversBody }: TimeoutOptions): UpstreamPolicy {
  return (next) => async (call) => {
    const cancellation = call.cancellation.child();
    const deadline = { at: Infinity };
    let timer: Timer | undefined;
    let over = false;
    const start = (): void => {
      if (over) return;
      deadline.at = workingTime(clock) + ms;
      timer = timeLimit(clock, ms, () => cancellation.cancel("timeout"));
    };
    const stop = (): void => {
      over = true;
      timer?.cancel();
    };
    if (call.request.body === undefined) start();
    else call.request.body.whenSettled(start);
    // Or a body that has come whole would not be seen to end while its connection stalls.
    call.request.body?.prefetch();

    try {
      const reply = await next({ ...call, cancellation, deadline });
      if (coversBody && reply.body instanceof ReplyBody)
        reply.body.watch({ write: () => true, end: stop, fail: stop });
      else stop();
      return reply;
    } catch (error) {
      stop();
      throw error;
    }
  };
}
