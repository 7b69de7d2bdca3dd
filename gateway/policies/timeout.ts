import type { Clock, Timer } from "../clock.ts";
import type { Policy } from "../proxy/call.ts";

/**
 * The route's timeout: from the end of the request to the response headers, over all attempts.
 * So neither a slow upload nor a long stream runs into it.
 */
export function timeout(ms: number, clock: Clock): Policy {
  return (next) => async (call) => {
    const cancellation = call.cancellation.child();
    const deadline = { at: Infinity };
    let timer: Timer | undefined;
    let answered = false;
    const start = (): void => {
      if (answered) return;
      deadline.at = clock.now() + ms;
      timer = clock.after(ms, () => cancellation.cancel("timeout"));
    };
    if (call.request.body === undefined) start();
    else call.request.body.whenSettled(start);

    try {
      return await next({ ...call, cancellation, deadline });
    } finally {
      answered = true;
      timer?.cancel();
    }
  };
}
