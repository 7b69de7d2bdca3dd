import type { Host } from "./host.ts";
import type { OutlierDetector } from "./outlier/detector.ts";
import type { Outcome } from "./outlier/standing.ts";

/** One attempt's hold on a host. It gives at most one verdict, and is released exactly once. */
export class Lease {
  readonly host: Host;
  readonly probe: boolean;
  readonly #upstream: { inFlight: number };
  readonly #detector: OutlierDetector<Host>;
  readonly #epoch: number;
  #judged = false;

  constructor(upstream: { inFlight: number }, detector: OutlierDetector<Host>, host: Host, probe: boolean) {
    this.host = host;
    this.probe = probe;
    this.#upstream = upstream;
    this.#detector = detector;
    this.#epoch = host.standing.epoch;
    upstream.inFlight++;
    host.inFlight++;
  }

  /** Returns true if this verdict ejected the host. */
  judge(outcome: Outcome): boolean {
    if (this.#judged) return false;
    this.#judged = true;
    this.host.answering = outcome !== "local_failure" && outcome < 500;
    return this.#isCurrent() && this.#detector.judge(this.host, outcome, this.probe);
  }

  release(): void {
    this.#upstream.inFlight--;
    this.host.inFlight--;
    if (this.probe && !this.#judged && this.#isCurrent()) this.#detector.abandonProbe(this.host);
  }

  /** A request sent before the host last left or returned says nothing of it now. */
  #isCurrent(): boolean {
    return this.#epoch === this.host.standing.epoch;
  }
}
