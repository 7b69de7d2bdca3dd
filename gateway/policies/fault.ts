import type { FaultConfig } from "../config/schema/fault.ts";
import type { Policy } from "../core/call.ts";
import { wait } from "../core/cancellation.ts";
import type { Clock } from "../core/clock.ts";
import { failure } from "../core/reply.ts";
import type { MatchOptions } from "../routing/subject.ts";
import { requestTest } from "../routing/subject.ts";

export interface FaultOptions extends MatchOptions {
  readonly clock: Clock;
}

/** Delays or fails a share of requests on purpose. No upstream hears of an abort, or is blamed for it. */
export function fault(config: FaultConfig, options: FaultOptions): Policy {
  const { clock, random } = options;
  const applies = requestTest(config.when, options);
  let active = 0;

  return (next) => async (call) => {
    if (active >= (config.max_active ?? Infinity) || !applies(call)) return next(call);
    const delay = random() * 100 < config.delay_percent ? config.delay : undefined;
    const status = random() * 100 < config.abort_percent ? config.abort : undefined;
    if (delay !== undefined) {
      call.exchange.fault = "delayed";
      active++;
      await wait(delay, clock, call.cancellation);
      active--;
      if (call.cancellation.cause !== undefined) return failure(call.cancellation.cause);
    }
    if (status === undefined) return next(call);
    call.exchange.fault = delay === undefined ? "aborted" : "delayed_and_aborted";
    return { ...failure("fault_injected"), status };
  };
}
