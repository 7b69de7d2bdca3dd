import type { Call } from "./call.ts";
import type { Clock } from "./clock.ts";
import type { Comparison } from "./comparison.ts";
import { Emitter } from "./emitter.ts";
import { Events } from "./events.ts";
import type { BackgroundFetch, Copy, Exchange } from "./exchange.ts";
import { LinkedList } from "./linked-list.ts";

/** Where the pipeline leaves its facts, and the only part of telemetry that it knows. */
export class Records {
  readonly events: Events;
  /** Each request, once, when it has ended. */
  readonly exchanges: Emitter<Exchange>;
  readonly copies: Emitter<Copy>;
  readonly comparisons: Emitter<Comparison>;
  readonly backgroundFetches: Emitter<BackgroundFetch>;
  /** Requests that have not ended, oldest first. */
  readonly inFlight = new LinkedList<Call>();

  constructor(clock: Clock) {
    this.events = new Events(clock);
    const fault = (error: unknown): void => this.events.fault(error);
    this.exchanges = new Emitter(fault);
    this.copies = new Emitter(fault);
    this.comparisons = new Emitter(fault);
    this.backgroundFetches = new Emitter(fault);
  }
}
