import { CAUSES, type Cause } from "../core/causes.ts";

export interface Circumstances {
  /** The part of the route's timeout that this attempt had. */
  readonly shareOfTimeout: number;
  /** The host owed bytes: its head, or the rest of a body of stated length. */
  readonly owedBytes: boolean;
  /** The client was slow to upload or to read. */
  readonly clientLagged: boolean;
}

/** Whether a failure counts towards the host's ejection. A host is blamed only for what it did. */
export function isHostsDoing(
  cause: Cause,
  { shareOfTimeout, owedBytes, clientLagged }: Circumstances,
): boolean {
  if (CAUSES[cause].fault !== "host") return false;
  // Earlier attempts may have used up the time before this host had a fair share of it.
  if (cause === "timeout") return shareOfTimeout >= 0.5;
  // A stream may be quiet by design.
  if (cause === "idle_timeout") return owedBytes;
  // A server is right to hang up on a slow client, and slow clients must not eject hosts.
  if (cause === "reset") return !clientLagged;
  return true;
}
