import type { MirrorConfig } from "../../config/schema/mirror.ts";
import type { ByteBudget } from "../../core/byte-budget.ts";
import type { Clock, Random } from "../../core/clock.ts";
import type { HeaderList } from "../../core/headers.ts";
import type { Records } from "../../core/records.ts";
import type { EditOptions } from "../../routing/header-edits.ts";
import type { Upstreams } from "../../upstream/upstreams.ts";
import type { Comparisons } from "./comparisons.ts";

export interface MirrorRules {
  /** Nothing is copied while the route's own upstream has no host. */
  readonly needsPrimary: boolean;
  /** Marks a copy's headers before the mirror's edits, in place of `x-weir-mirror` after them. */
  mark?(headers: HeaderList, config: Pick<MirrorConfig, "timeout">): void;
}

export interface MirrorOptions extends MirrorRules, EditOptions {
  readonly clock: Clock;
  readonly random: Random;
  readonly records: Records;
  readonly heldBytes: ByteBudget;
  readonly upstreams: Upstreams;
  readonly comparisons: Comparisons;
}
