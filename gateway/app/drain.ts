/** The order in which a gateway lets go of its clients. */
import { setImmediate as nextTurn } from "node:timers/promises";
import type { Timer } from "../core/clock.ts";
import type { Listeners } from "../server/listeners.ts";
import type { Services } from "./services.ts";

export class Drain {
  begun = false;
  /** Resolves, with the number of requests that were cut off, once no connection is left. */
  readonly finished: Promise<number>;
  readonly #listeners: Listeners;
  readonly #services: Services;
  readonly #timers: Timer[] = [];
  #resolve: (cutOff: number) => void = () => {};
  #cutOff = 0;
  #over = false;

  constructor(listeners: Listeners, services: Services) {
    this.#listeners = listeners;
    this.#services = services;
    this.finished = new Promise((resolve) => {
      this.#resolve = resolve;
    });
  }

  /** It may be begun again, with shorter limits. */
  begin(delayMs: number, timeoutMs: number): void {
    if (this.#over) return;
    this.begun = true;
    this.#listeners.draining = true;
    // Load balancers go on sending new connections until they have seen readiness fail.
    this.#after(delayMs, () => void this.#listeners.stop().then(() => this.#finish()));
    this.#after(delayMs + timeoutMs, () => void this.#cutOffTheRest());
  }

  #after(ms: number, run: () => void): void {
    if (ms === 0) run();
    else this.#timers.push(this.#services.clock.after(ms, run));
  }

  async #cutOffTheRest(): Promise<void> {
    const { inFlight } = this.#services.records;
    this.#cutOff ||= inFlight.size;
    for (const { cancellation } of inFlight) cancellation.cancel("shutting_down");
    // Those with no reply yet are told why, which takes HTTP/2 two turns to write.
    await nextTurn();
    await nextTurn();
    this.#listeners.destroy();
  }

  #finish(): void {
    this.#over = true;
    for (const timer of this.#timers) timer.cancel();
    this.#resolve(this.#cutOff);
  }
}
