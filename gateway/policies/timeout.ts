import type { Timer } from "../clock.ts";
import type { Policy } from "../proxy/call.ts";
import { ReplyBody } from "../proxy/reply-body.ts";
import type { Services } from "../proxy/services.ts";

/**
 * The route's timeout: from the end of the request to the response headers, over all attempts.
 * So neither a slow upload nor a long stream runs into it.
 */
export function timeout(ms: number, { clock, rules }: Services): Policy {
  return (next) => async (call) => {
    const cancellation = call.cancellation.child();
    const deadline = { at: Infinity };
    let timer: Timer | undefined;
    let over = false;
    const start = (): void => {
      if (over) return;
      deadline.at = clock.now() + ms;
      timer = clock.after(ms, () => cancellation.cancel("timeout"));
    };
    const stop = (): void => {
      over = true;
      timer?.cancel();
    };
    if (call.request.body === undefined) start();
    else call.request.body.whenSettled(start);

    const reply = await next({ ...call, cancellation, deadline });
    if (rules.timeoutCoversBody && reply.body instanceof ReplyBody)
      reply.body.watch({ write: () => true, end: stop, fail: stop });
    else stop();
    return reply;
  };
}
