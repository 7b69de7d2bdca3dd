import { Cancellation, type FaultHandler } from "../../core/cancellation.ts";
import type { Cause } from "../../core/causes.ts";
import type { Attempt, Exchange } from "../../core/exchange.ts";
import type { Records } from "../../core/records.ts";
import type { Reason } from "../fallback.ts";
import { Groups } from "./groups.ts";
import type { Resource } from "./lookup.ts";

/** How a flight failed. */
export interface FlightFailure {
  readonly reason: Reason;
  /** The upstream had begun to answer, so another request may fare better. */
  readonly answered: boolean;
  readonly retryAfter?: string | undefined;
}

/** The requests that the cache has sent upstream, and whose replies it may yet store. */
export class Flights {
  readonly byUrl = new Groups<Flight>();
  /** Those that another request may wait for, by variant key. */
  readonly open = new Map<string, Flight>();
}

/**
 * One request to the upstream, and the clients that want its reply: the leader, who set it off,
 * and those who wait. It runs for as long as any of them is left. Its attempts show on the leader's
 * exchange, unless they outlive it; then they are reported as a background fetch.
 */
export class Flight implements FaultHandler {
  readonly resource: Resource;
  readonly cancellation = new Cancellation();
  /** What the stages further in write to, since the leader's own record may be published first. */
  readonly exchange: Omit<Exchange, "attempts"> & { attempts: Attempt[] };
  /** A write or a purge has overtaken it, so its reply may be out of date and is not stored. */
  invalidated = false;
  readonly #leader: Exchange;
  readonly #flights: Flights;
  readonly #records: Records;
  readonly #waiters = new Set<(failed: FlightFailure | undefined) => void>();
  #key: string | undefined;
  #state: "led" | "orphaned" | "unattended" | "reported";

  constructor(leader: Exchange, resource: Resource, flights: Flights, records: Records, unattended: boolean) {
    this.resource = resource;
    this.exchange = { ...leader, behalfOf: leader, attempts: unattended ? [] : leader.attempts };
    this.#leader = leader;
    this.#flights = flights;
    this.#records = records;
    this.#state = unattended ? "unattended" : "led";
    flights.byUrl.add(resource.url, this);
    this.cancellation.owner = this;
    this.cancellation.onCancel(() => this.release());
  }

  /** Those who wait do not share this failure: they ask the upstream again. */
  onFault(error: unknown): void {
    this.#records.events.fault(error);
    this.cancellation.cancel("internal_error");
    this.finish();
  }

  /** Lets requests with this variant key wait for it. */
  share(key: string): void {
    this.#key = key;
    this.#flights.open.set(key, this);
  }

  /** Resolves with the upstream's failure, if it failed. Otherwise the store is worth another look. */
  wait(cancellation: Cancellation): Promise<FlightFailure | undefined> {
    return new Promise((resolve) => {
      this.#waiters.add(resolve);
      cancellation.onCancel((cause) => {
        if (this.#waiters.delete(resolve)) this.#cancelIfUnwanted(cause);
        resolve(undefined);
      });
    });
  }

  /** Copies what the stages further in have recorded to the leader's exchange. */
  report(): void {
    if (this.#state !== "led") return;
    const { mirrors, fallback, credentials, sentHeaders } = this.exchange;
    Object.assign(this.#leader, { mirrors, fallback, credentials, sentHeaders });
  }

  leaderLeft(cause: Cause): void {
    if (this.#state !== "led") return;
    if (this.#waiters.size === 0) {
      this.cancellation.cancel(cause);
    } else {
      this.exchange.attempts = this.#leader.attempts.splice(0);
      this.#state = "orphaned";
    }
  }

  invalidate(): void {
    this.invalidated = true;
    this.#close();
  }

  /** Wakes the waiters. */
  release(failed?: FlightFailure): void {
    this.#close();
    for (const resolve of this.#waiters) resolve(failed);
    this.#waiters.clear();
    this.#cancelIfUnwanted("abandoned");
  }

  /** The cache wants nothing more of it. A leader who is still there may go on reading the reply. */
  finish(failed?: FlightFailure): void {
    this.#flights.byUrl.delete(this.resource.url, this);
    this.release(failed);
    if (this.#state === "led" || this.#state === "reported") return;
    this.#state = "reported";
    this.cancellation.cancel("abandoned");
    this.#records.backgroundFetches.emit({ exchange: this.#leader, attempts: this.exchange.attempts });
  }

  #close(): void {
    if (this.#key !== undefined) this.#flights.open.delete(this.#key);
    this.#key = undefined;
  }

  #cancelIfUnwanted(cause: Cause): void {
    if (this.#state === "orphaned" && this.#waiters.size === 0) this.cancellation.cancel(cause);
  }
}
