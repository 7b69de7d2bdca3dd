import { READS } from "../core/call.ts";
import type { UpstreamCall } from "./call.ts";
import type { Host } from "./host.ts";
import type { Lease } from "./lease.ts";

/** Races lost in a row, with no answer in between, before a host is suspected of hanging. */
const SUSPECT_AFTER = 3;
/** Enough verdicts for the default `consecutive_5xx` within one timeout. */
const MAX_PER_HOST = 5;

/**
 * Losing a hedged race is no fault, but a host that hangs loses every race and so would never be
 * judged. A few of a suspect's losers are therefore left running, with no client waiting, until
 * it answers or times out. The same goes for a probe, whose place would else pass on for ever.
 */
export class AbandonedAttempts {
  readonly #losses = new WeakMap<Host, number>();
  /** Each running attempt's host, by the function that stops it. */
  readonly #kept = new Map<() => void, Host>();

  heardFrom(host: Host): void {
    this.#losses.delete(host);
  }

  /** An attempt has lost. If it is to run on, returns what to call once it ends. */
  keep(call: UpstreamCall, { host, probe }: Lease, stop: () => void): (() => void) | undefined {
    const losses = this.#losses.get(host) ?? 0;
    this.#losses.set(host, losses + 1);
    if (!mayRunOn(call)) return undefined;
    if (!probe && (losses < SUSPECT_AFTER || this.#countAt(host) >= MAX_PER_HOST)) return undefined;
    this.#kept.set(stop, host);
    return () => void this.#kept.delete(stop);
  }

  close(): void {
    for (const stop of this.#kept.keys()) stop();
  }

  #countAt(host: Host): number {
    return [...this.#kept.values()].filter((each) => each === host).length;
  }
}

function mayRunOn({ request, upstream: { config, inFlight } }: UpstreamCall): boolean {
  // A write must not land long after its client has moved on.
  if (request.body !== undefined || !READS.has(request.method) || !config.outlier) return false;
  // Nor may it take a place that a client needs.
  return 2 * inFlight <= Math.min(config.max_requests, config.max_connections ?? Infinity);
}
