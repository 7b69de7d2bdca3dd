import type { UpstreamConfig } from "../config/schema/upstream.ts";
import type { Clock, Timer } from "../core/clock.ts";
import type { Verdict } from "../core/evidence.ts";
import type { Exchange } from "../core/exchange.ts";
import type { Host } from "./host.ts";
import type { Breakers, EndpointEjection } from "./outlier/breakers.ts";
import type { OutlierDetector } from "./outlier/detector.ts";
import { probeHoldMs } from "./outlier/penalty.ts";
import { isFailure } from "./outlier/rules.ts";

export interface LeaseOwner {
  readonly config: UpstreamConfig;
  readonly detector: OutlierDetector<Host>;
  readonly breakers: Breakers;
  onRelease(lease: Lease): void;
}

/** One attempt's hold on a host. It gives at most one verdict, and is released exactly once. */
export class Lease {
  readonly host: Host;
  readonly probe: boolean;
  /** Whether it has a connection to itself. */
  readonly exclusive: boolean;
  readonly #owner: LeaseOwner;
  readonly #exchange: Exchange;
  readonly #epoch: number;
  /** Set if this is the probe of an endpoint that is out. */
  readonly #endpointEjection: EndpointEjection | undefined;
  #judged = false;
  #released = false;
  /** Runs while this is the host's one probe. Its verdict counts after that too, if it is the first. */
  #hold: Timer | undefined;

  constructor(owner: LeaseOwner, host: Host, exchange: Exchange, probe: boolean, clock: Clock) {
    this.host = host;
    this.probe = probe;
    this.exclusive = !host.transport.multiplexes;
    this.#owner = owner;
    this.#exchange = exchange;
    this.#epoch = host.outlier.epoch;
    this.#endpointEjection = owner.breakers.beginProbe(exchange);
    host.inFlight++;
    if (probe) this.#hold = clock.after(probeHoldMs(owner.config.outlier), () => this.#endHold());
  }

  /** Whether it probes a host or an endpoint, which stays out until the verdict. */
  get testsRecovery(): boolean {
    return this.probe || this.#endpointEjection !== undefined;
  }

  /** Counts a verdict for the endpoint, else for the host. Returns true if that ejected the host. */
  judge(verdict: Verdict): boolean {
    if (this.#judged) return false;
    this.#judged = true;
    const { host, probe } = this;
    const { config, detector, breakers } = this.#owner;
    const exchange = this.#exchange;
    const { outcome, cause = "upstream_error" } = verdict;
    host.answering = !isFailure(outcome, config.outlier);
    if (host.answering) {
      breakers.served(host, exchange, this.#endpointEjection);
      return this.#isCurrent() && detector.served(host, exchange, verdict, probe);
    }
    if (!this.#isCurrent()) return false;
    const failure = { outcome, cause, exchange };
    return !breakers.failed(host, failure, this.#endpointEjection) && detector.failed(host, failure, probe);
  }

  release(): void {
    if (this.#released) return;
    this.#released = true;
    this.host.inFlight--;
    this.#endHold();
    if (this.#endpointEjection !== undefined) this.#endpointEjection.heldUntil = 0;
    this.#owner.onRelease(this);
  }

  #endHold(): void {
    if (this.#hold === undefined) return;
    this.#hold.cancel();
    this.#hold = undefined;
    // A verdict that counted would have moved the host.
    if (this.#isCurrent()) this.#owner.detector.abandonProbe(this.host);
  }

  /** A request sent before the host last left or returned says nothing of it now. */
  #isCurrent(): boolean {
    return this.#epoch === this.host.outlier.epoch;
  }
}
