import type { Cause } from "./causes.ts";
import type { Clock } from "./clock.ts";

/** Takes what was thrown in work that it owns: a bug in weir, which must end that work and no other. */
export interface FaultHandler {
  onFault(error: unknown): void;
}

/**
 * Tells work in progress to stop, and why. It does the job of an AbortSignal at a fraction
 * of the cost, and lives no longer than one request, so listeners are never removed.
 */
export class Cancellation {
  cause: Cause | undefined;
  /** Whoever owns the whole work: a client's request, a mirror's copy or a cache's fetch. */
  owner: FaultHandler | undefined;
  #listeners: ((cause: Cause) => void)[] | undefined;

  /** A cancellation that follows this one, and can also be cancelled alone. */
  child(): Cancellation {
    const child = new Cancellation();
    child.owner = this.owner;
    this.onCancel((cause) => child.cancel(cause));
    return child;
  }

  onCancel(listener: (cause: Cause) => void): void {
    if (this.cause !== undefined) listener(this.cause);
    else if (this.#listeners === undefined) this.#listeners = [listener];
    else this.#listeners.push(listener);
  }

  cancel(cause: Cause): void {
    if (this.cause !== undefined) return;
    this.cause = cause;
    for (const listener of this.#listeners ?? []) {
      try {
        listener(cause);
      } catch (error) {
        this.fault(error);
      }
    }
    this.#listeners = undefined;
  }

  /** For a throw in a callback, which no promise carries to the owner. */
  fault(error: unknown): void {
    if (this.owner === undefined) throw error;
    this.owner.onFault(error);
  }
}

/** Ends early when the call is cancelled. */
export function wait(ms: number, clock: Clock, cancellation: Cancellation): Promise<void> {
  return new Promise((resolve) => {
    const timer = clock.after(ms, resolve);
    cancellation.onCancel(() => {
      timer.cancel();
      resolve();
    });
  });
}
