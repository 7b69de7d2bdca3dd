import type { Clock, Timer } from "../core/clock.ts";
import type { Verdict } from "../core/evidence.ts";
import type { Host } from "./host.ts";
import type { OutlierDetector } from "./outlier/detector.ts";

/** An upload or a long poll may take for ever, and must not keep a host out that would serve others. */
const PROBE_HOLD_MS = 30_000;

export interface LeaseOwner {
  readonly detector: OutlierDetector<Host>;
  onRelease(lease: Lease): void;
}

/** One attempt's hold on a host. It gives at most one verdict, and is released exactly once. */
export class Lease {
  readonly host: Host;
  readonly probe: boolean;
  /** Whether it has a connection to itself. */
  readonly exclusive: boolean;
  readonly #owner: LeaseOwner;
  readonly #epoch: number;
  #judged = false;
  #released = false;
  /** Runs while this is the host's one probe. Its verdict counts after that too, if it is the first. */
  #hold: Timer | undefined;

  constructor(owner: LeaseOwner, host: Host, probe: boolean, clock: Clock) {
    this.host = host;
    this.probe = probe;
    this.exclusive = !host.transport.multiplexes;
    this.#owner = owner;
    this.#epoch = host.outlier.epoch;
    host.inFlight++;
    if (probe) this.#hold = clock.after(PROBE_HOLD_MS, () => this.#endHold());
  }

  /** Returns true if this verdict ejected the host. */
  judge({ outcome }: Verdict): boolean {
    if (this.#judged) return false;
    this.#judged = true;
    this.host.answering = outcome !== "local_failure" && outcome < 500;
    return this.#isCurrent() && this.#owner.detector.judge(this.host, outcome, this.probe);
  }

  release(): void {
    if (this.#released) return;
    this.#released = true;
    this.host.inFlight--;
    this.#endHold();
    this.#owner.onRelease(this);
  }

  #endHold(): void {
    if (this.#hold === undefined) return;
    this.#hold.cancel();
    this.#hold = undefined;
    if (!this.#judged && this.#isCurrent()) this.#owner.detector.abandonProbe(this.host);
  }

  /** A request sent before the host last left or returned says nothing of it now. */
  #isCurrent(): boolean {
    return this.#epoch === this.host.outlier.epoch;
  }
}
