import type { ByteBudget } from "../core/byte-budget.ts";
import type { Clock } from "../core/clock.ts";
import type { Findings } from "../core/finding.ts";
import type { Records } from "../core/records.ts";
import type { Authentication } from "../policies/auth/authentication.ts";
import type { Caches } from "../policies/cache/caches.ts";
import type { Comparisons } from "../policies/mirror/comparisons.ts";
import type { Limiters } from "../policies/rate-limit/limiters.ts";
import type { SplitGuards } from "../policies/split/guards.ts";
import type { Names } from "../routing/names/names.ts";
import type { Upstreams } from "../upstream/upstreams.ts";

/** The records and the long-lived state that views read. */
export interface Sources {
  readonly clock: Clock;
  readonly random: () => number;
  readonly records: Records;
  readonly heldBytes: ByteBudget;
  readonly shedder: { readonly shed: number; readonly waiting: number };
  readonly upstreams: Upstreams;
  readonly splitGuards: SplitGuards;
  readonly names: Names;
  readonly limiters: Limiters;
  readonly auth: Authentication;
  readonly comparisons: Comparisons;
  readonly caches: Caches;
  readonly diagnosis: Findings;
}
