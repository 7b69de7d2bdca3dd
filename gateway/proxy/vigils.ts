import type { Host } from "../upstream/host.ts";
import type { Lease } from "../upstream/lease.ts";

/** Races lost in a row, with no answer in between, before a host is suspected of hanging. */
const SUSPECT_AFTER = 3;
/** Enough verdicts for the default `consecutive_5xx` within one timeout. */
const MAX_PER_HOST = 5;

/**
 * Losing a hedged race is no fault, but a host that hangs loses every race and so would never be
 * judged. A few of a suspect's losers are therefore left running, with no client waiting, until
 * it answers or times out. The same goes for a probe, whose place would else pass on for ever.
 */
export class Vigils {
  readonly #losses = new WeakMap<Host, number>();
  /** Each vigil's host, by the function that stops it. */
  readonly #kept = new Map<() => void, Host>();

  heardFrom(host: Host): void {
    this.#losses.delete(host);
  }

  /** An attempt has lost. If it is to run on, returns what to call once it ends. */
  keep({ host, probe }: Lease, stop: () => void): (() => void) | undefined {
    const losses = this.#losses.get(host) ?? 0;
    this.#losses.set(host, losses + 1);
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
