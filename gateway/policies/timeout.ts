import type { Cancellation } from "../core/cancellation.ts";
import { type Clock, type Timer, timeLimit, workingTime } from "../core/clock.ts";
import type { Reply } from "../core/reply.ts";
import { ReplyBody } from "../core/reply-body.ts";
import type { RequestBody } from "../core/request-body.ts";
import type { UpstreamPolicy } from "../upstream/call.ts";

export interface TimeoutOptions {
  readonly clock: Clock;
  /** It also runs while an upload waits for a host to take it. */
  readonly coversConnect: boolean;
  /** It runs on until the end of the reply's body. */
  readonly coversBody: boolean;
}

/**
 * The route's timeout: from the end of the request to the response headers, over all attempts.
 * So neither a slow upload nor a long stream runs into it.
 */
export function timeout(ms: number, options: TimeoutOptions): UpstreamPolicy {
  return (next) => (call) => {
    const cancellation = call.cancellation.child();
    const deadline = new Deadline(ms, options, cancellation);
    const { body } = call.request;
    if (body === undefined) deadline.start();
    else deadline.follow(body);
    const onThrow = (error: unknown): never => {
      deadline.stop();
      throw error;
    };
    try {
      return next({ ...call, cancellation, deadline }).then((reply) => deadline.answered(reply), onThrow);
    } catch (error) {
      return onThrow(error);
    }
  };
}

class Deadline {
  at = Infinity;
  readonly #ms: number;
  readonly #options: TimeoutOptions;
  readonly #cancellation: Cancellation;
  #timer: Timer | undefined;
  #over = false;

  constructor(ms: number, options: TimeoutOptions, cancellation: Cancellation) {
    this.#ms = ms;
    this.#options = options;
    this.#cancellation = cancellation;
  }

  start(): void {
    if (this.#over || this.#timer !== undefined) return;
    const { clock } = this.#options;
    this.at = workingTime(clock) + this.#ms;
    this.#timer = timeLimit(clock, this.#ms, () => this.#cancellation.cancel("timeout"));
  }

  follow(body: RequestBody): void {
    if (this.#options.coversConnect && !body.invited) {
      this.start();
      body.whenInvited(() => body.ended || this.#suspend());
    }
    body.whenSettled(() => this.start());
    body.prefetch();
  }

  answered(reply: Reply): Reply {
    if (this.#options.coversBody && reply.body instanceof ReplyBody)
      reply.body.watch({ write: () => true, end: () => this.stop(), fail: () => this.stop() });
    else this.stop();
    return reply;
  }

  #suspend(): void {
    this.#timer?.cancel();
    this.#timer = undefined;
    this.at = Infinity;
  }

  stop(): void {
    this.#over = true;
    this.#timer?.cancel();
  }
}
