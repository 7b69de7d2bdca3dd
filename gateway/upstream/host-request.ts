import type { HashBy } from "../config/schema/hash-by.ts";
import type { AttemptKind } from "../core/exchange.ts";
import type { KeyedCall } from "./balancing/hash-key.ts";

/** A call with what an upstream needs to choose its host. */
export interface HostRequest extends KeyedCall {
  readonly kind: AttemptKind;
  /** The route's own choice of what keeps a client on one host. */
  readonly hashBy?: HashBy | undefined;
  /** A retry takes the ordinary next turn, even if that is a host already tried. */
  readonly anyHost?: boolean;
  /** A retry leaves the priorities that it has tried, after each run of this many attempts. */
  readonly attemptsPerPriority?: number | undefined;
}
