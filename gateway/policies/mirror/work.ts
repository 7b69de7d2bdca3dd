/** Comparisons share the event loop with production, so they run one at a time, a slice at a time. */
import { setImmediate as yieldToRequests } from "node:timers/promises";
import { Incomparable } from "./comparison.ts";

/** A computation that yields wherever it may be put aside. */
export type Work<Result> = Generator<void, Result, void>;

/** A step is about the cost of reading one JSON value. */
const STEPS_PER_SLICE = 1000;
export const MAX_QUEUED = 256;

let steps = 0;

/** Counts work done, and says when it is time to yield. */
export function isSliceSpent(cost = 1): boolean {
  steps += cost;
  if (steps < STEPS_PER_SLICE) return false;
  steps = 0;
  return true;
}

export async function inSlices<Result>(work: Work<Result>): Promise<Result> {
  for (;;) {
    const step = work.next();
    if (step.done) return step.value;
    await yieldToRequests();
  }
}

export class WorkQueue {
  #queued = 0;
  #last: Promise<unknown> = Promise.resolve();

  async run<Result>(job: () => Promise<Result>): Promise<Result> {
    if (this.#queued >= MAX_QUEUED) throw new Incomparable("busy");
    this.#queued++;
    const result = this.#last.then(job);
    const done = (): void => void this.#queued--;
    this.#last = result.then(done, done);
    return result;
  }
}
