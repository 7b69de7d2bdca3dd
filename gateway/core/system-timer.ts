import { LinkedList, type ListNode } from "./linked-list.ts";

/** How long a long timer waits before it asks for one of Node's. */
export const PARKED_MS = 100;

const parked = new LinkedList<SystemTimer>();
let sweepIsDue = false;

function sweep(): void {
  sweepIsDue = false;
  for (const timer of parked) timer.arm();
}

/**
 * Nearly every timeout is cancelled within moments, and Node's timers are dear to set and clear.
 * So a long one is first only put on a list, and those that are still there at the next sweep are set.
 */
export class SystemTimer {
  readonly #dueAt: number;
  readonly #run: () => void;
  readonly #place: ListNode<SystemTimer> | undefined;
  #handle: NodeJS.Timeout | undefined;

  constructor(ms: number, run: () => void) {
    this.#run = run;
    this.#dueAt = performance.now() + ms;
    if (ms < 2 * PARKED_MS) {
      this.#handle = setTimeout(run, Math.ceil(ms));
      return;
    }
    this.#place = parked.add(this);
    if (!sweepIsDue) setTimeout(sweep, PARKED_MS);
    sweepIsDue = true;
  }

  arm(): void {
    this.cancel();
    this.#handle = setTimeout(this.#run, Math.max(0, Math.ceil(this.#dueAt - performance.now())));
  }

  cancel(): void {
    if (this.#place !== undefined) parked.remove(this.#place);
    if (this.#handle !== undefined) clearTimeout(this.#handle);
  }
}
