import type { ByteBudget } from "../../core/byte-budget.ts";
import type { Clock } from "../../core/clock.ts";
import type { Records } from "../../core/records.ts";
import type { Flights } from "./flight.ts";
import type { Store } from "./store.ts";

export interface CacheOptions {
  readonly clock: Clock;
  readonly records: Records;
  readonly heldBytes: ByteBudget;
}

/** What all routes with a cache share. */
export interface CacheContext extends CacheOptions {
  readonly store: Store;
  readonly flights: Flights;
}
