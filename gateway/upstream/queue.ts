import type { Cause } from "../core/causes.ts";
import type { Clock } from "../core/clock.ts";
import type { HostRequest } from "./host-request.ts";

interface Waiter<T> {
  readonly call: HostRequest;
  leave(result: T | Cause): void;
}

/** Requests that wait their turn, first come first served. Whoever adds to it bounds its size. */
export class Queue<T> {
  readonly #waiters = new Set<Waiter<T>>();
  readonly #clock: Clock;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  get size(): number {
    return this.#waiters.size;
  }

  /** `maxMs` is needed because a route may have no timeout. */
  join(call: HostRequest, maxMs: number): Promise<T | Cause> {
    return new Promise((resolve) => {
      const waiter: Waiter<T> = {
        call,
        leave: (result) => {
          this.#waiters.delete(waiter);
          timer.cancel();
          resolve(result);
        },
      };
      const timer = this.#clock.after(maxMs, () => waiter.leave("overloaded"));
      this.#waiters.add(waiter);
      call.cancellation.onCancel(waiter.leave);
    });
  }

  /** Serves from the front until `serve` has no answer. */
  advance(serve: (call: HostRequest) => T | Cause | undefined): void {
    for (const waiter of this.#waiters) {
      try {
        const result = serve(waiter.call);
        if (result === undefined) return;
        waiter.leave(result);
      } catch (error) {
        waiter.leave("internal_error");
        waiter.call.cancellation.fault(error);
      }
    }
  }
}
