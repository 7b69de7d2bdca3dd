import type { Clock } from "../clock.ts";
import type { Comparison } from "../policies/mirror/comparison.ts";
import type { Call } from "../proxy/call.ts";
import type { Copy, Errand, Exchange } from "../proxy/exchange.ts";
import { Roster } from "../roster.ts";
import { Emitter } from "./emitter.ts";
import { Events } from "./events.ts";

/** Where the pipeline leaves its facts, and the only part of telemetry that it knows. */
export class Records {
  readonly events: Events;
  /** Each request, once, when it has ended. */
  readonly exchanges: Emitter<Exchange>;
  readonly copies: Emitter<Copy>;
  readonly comparisons: Emitter<Comparison>;
  readonly errands: Emitter<Errand>;
  /** Requests that have not ended, oldest first. */
  readonly inFlight = new Roster<Call>();

  constructor(clock: Clock) {
    this.events = new Events(clock);
    const fault = (error: unknown): void => this.events.fault(error);
    this.exchanges = new Emitter(fault);
    this.copies = new Emitter(fault);
    this.comparisons = new Emitter(fault);
    this.errands = new Emitter(fault);
  }
}
