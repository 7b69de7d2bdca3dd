/** What lately happened. Exchanges are kept as they are, and summarized only when someone asks. */

import type { GatewayEvent } from "../../core/events.ts";
import type { Exchange } from "../../core/exchange.ts";
import type { Records } from "../../core/records.ts";
import type { Sources } from "../../telemetry/sources.ts";
import { withoutRepeats } from "../../telemetry/throttle.ts";
import { failedUpstream, outcomeOf } from "./outcome.ts";
import { Ring } from "./ring.ts";
import { Tallies } from "./tallies.ts";
import { TrafficSeries } from "./traffic.ts";

export const MAX_EVENTS = 200;
export const MAX_ORDINARY = 200;
export const MAX_FAILED = 500;
/** Beyond this, each would be pushed out before anyone could look, and keeping it that long costs 8% of its CPU. */
export const MAX_ORDINARY_PER_SECOND = 2000;

export interface EventEntry {
  readonly event: GatewayEvent;
  /** The requests that led to an ejection. They last as long as it does, whatever the traffic. */
  causes: readonly Exchange[];
}

export class History {
  readonly traffic: TrafficSeries;
  readonly tallies: Tallies;
  readonly events = new Ring<EventEntry>(MAX_EVENTS);
  readonly #ordinary = new Ring<Exchange>(MAX_ORDINARY);
  readonly #failed = new Ring<Exchange>(MAX_FAILED);
  readonly #records: Records;
  #second = { endsAt: -Infinity, kept: 0 };

  constructor({ records, clock }: Sources) {
    this.#records = records;
    this.traffic = new TrafficSeries(clock);
    this.tallies = new Tallies(clock);
    records.exchanges.subscribe((exchange) => {
      const outcome = outcomeOf(exchange);
      if (outcome === "failed" || outcome === "saved") this.#failed.add(exchange);
      else this.#keepOrdinary(exchange);
      this.traffic.count(exchange, outcome);
      this.tallies.count(exchange, outcome);
    });
    for (const background of [records.copies, records.backgroundFetches]) {
      background.subscribe(({ attempts }) => this.tallies.countAttempts(attempts, clock.now()));
    }
    records.events.subscribe(withoutRepeats((event) => this.#remember(event)));
  }

  /** Those that have ended, the latest to begin first. */
  requests(): Exchange[] {
    const causes = this.events.newestFirst().flatMap((entry) => entry.causes);
    return [...new Set([...this.#ordinary.newestFirst(), ...this.#failed.newestFirst(), ...causes])]
      .filter(({ endedAt }) => endedAt !== undefined)
      .sort((a, b) => b.startedAt - a.startedAt);
  }

  #keepOrdinary(exchange: Exchange): void {
    const { endedAt = exchange.startedAt } = exchange;
    if (endedAt >= this.#second.endsAt) this.#second = { endsAt: endedAt + 1000, kept: 0 };
    if (this.#second.kept++ < MAX_ORDINARY_PER_SECOND) this.#ordinary.add(exchange);
  }

  #remember(event: GatewayEvent): void {
    // The console link may hold the admin token.
    const entry: EventEntry = {
      event: event.type === "listening" ? { ...event, admin: undefined } : event,
      causes: [],
    };
    this.events.add(entry);
    if (event.type !== "host_ejected" && event.type !== "ejection_blocked") return;
    // The attempt that tipped the balance is still being written.
    queueMicrotask(() => {
      entry.causes = this.#failuresAt(event.upstream, event.host).slice(0, event.evidence.failures.length);
    });
  }

  #failuresAt(upstream: string, host: string): Exchange[] {
    const running = Array.from(this.#records.inFlight, ({ exchange }) => exchange).reverse();
    return [...running, ...this.#failed.newestFirst()].filter(({ attempts }) =>
      attempts.some(
        (attempt) => attempt.host === host && attempt.upstream === upstream && failedUpstream(attempt),
      ),
    );
  }
}
