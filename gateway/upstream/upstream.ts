import { type Clock, every, type Random, type Timer } from "../clock.ts";
import type { UpstreamConfig } from "../config/schema/upstream.ts";
import type { UpstreamCall } from "../proxy/call.ts";
import type { Attempt } from "../proxy/exchange.ts";
import type { Events } from "../telemetry/events.ts";
import { type Balancer, balancer } from "./balancers.ts";
import type { Resolver } from "./discovery.ts";
import type { Host } from "./host.ts";
import { Lease } from "./lease.ts";
import { Membership } from "./membership.ts";
import { OutlierDetector } from "./outlier/detector.ts";
import { RetryBudget } from "./retry-budget.ts";

export interface UpstreamOptions {
  readonly clock: Clock;
  readonly random: Random;
  readonly resolve: Resolver;
  readonly events: Events;
}

export type Refusal = "overloaded" | "dns_failure" | "no_healthy_upstream";

/** A group of hosts that answer alike. It decides whether a request may go, and to whom. */
export class Upstream {
  readonly name: string;
  readonly membership: Membership;
  readonly budget: RetryBudget;
  config: UpstreamConfig;
  inFlight = 0;
  /** The hosts that take ordinary requests. */
  available: readonly Host[] = [];

  readonly #options: UpstreamOptions;
  readonly #detector: OutlierDetector<Host>;
  #balance: Balancer;
  /** Retries take their own turns, or they would shift whose turn the next request is. */
  #balanceRetry: Balancer;
  #nextProbeAt = Infinity;
  #sweeper: Timer | undefined;

  constructor(name: string, config: UpstreamConfig, options: UpstreamOptions) {
    const { clock, random, resolve, events } = options;
    this.name = name;
    this.config = config;
    this.#options = options;
    this.#balance = balancer(config.balance, random);
    this.#balanceRetry = balancer(config.balance, random);
    this.budget = new RetryBudget(config.retry_budget, clock);
    this.#detector = new OutlierDetector(clock, random, (host, change) => {
      this.#review();
      events.emit({ ...change, upstream: name, host: host.label });
    });
    this.membership = new Membership(config, {
      clock,
      resolve,
      onChange: () => {
        this.#detector.configure(this.config.outlier, this.hosts);
        this.#review();
      },
      onLookupFailed: (hostname, error) =>
        events.emit({ type: "dns_failed", upstream: name, name: hostname, error }),
    });
  }

  get hosts(): readonly Host[] {
    return this.membership.hosts;
  }

  configure(config: UpstreamConfig): void {
    const { clock, random } = this.#options;
    const old = this.config;
    this.config = config;
    this.budget.config = config.retry_budget;
    if (config.balance !== old.balance) {
      this.#balance = balancer(config.balance, random);
      this.#balanceRetry = balancer(config.balance, random);
    }
    if (this.#sweeper === undefined || config.outlier?.interval !== old.outlier?.interval) {
      this.#sweeper?.cancel();
      this.#sweeper = config.outlier
        ? every(clock, config.outlier.interval, () => this.#detector.sweep())
        : undefined;
    }
    this.membership.configure(config);
  }

  close(): void {
    this.#sweeper?.cancel();
    this.membership.close();
  }

  /** Why a request would be turned away now, if it would. */
  refusal(): Refusal | undefined {
    if (this.hosts.length === 0) return "dns_failure";
    if (this.available.length === 0 && !this.#isProbeDue()) return "no_healthy_upstream";
    return this.inFlight >= this.config.max_requests ? "overloaded" : undefined;
  }

  admit({ exchange, kind }: UpstreamCall): Lease | Refusal {
    const refusal = this.refusal();
    if (refusal !== undefined) return refusal;
    if (kind === "first") this.budget.deposit();

    const untried = kind === "first" ? this.available : this.#untried(exchange.attempts);
    // A request that has failed once goes to a host in good standing, if there is one left.
    const probe =
      (kind === "first" || untried.length === 0) && this.#isProbeDue() ? this.#detector.due()[0] : undefined;
    if (probe !== undefined) {
      this.#detector.beginProbe(probe);
      return new Lease(this, this.#detector, probe, true);
    }
    const balance = kind === "first" ? this.#balance : this.#balanceRetry;
    return new Lease(this, this.#detector, balance(untried.length > 0 ? untried : this.available), false);
  }

  claimRetry(): (() => void) | undefined {
    return this.budget.withdraw() ? () => {} : undefined;
  }

  hasUntried(attempts: readonly Attempt[]): boolean {
    return this.#untried(attempts).length > 0;
  }

  /**
   * Whether `label` is out while every remaining host is answering. A request that it failed is
   * then one that those hosts would have had anyway, so moving it to them adds no load.
   */
  hasReplaced(label: string): boolean {
    return (
      this.available.length > 0 && this.available.every((host) => host.answering && host.label !== label)
    );
  }

  /** How long until a refusal for want of a host may end; 0 if that is unknown. */
  msUntilNextHost(): number {
    if (this.available.length > 0 || this.#nextProbeAt === Infinity) return 0;
    return this.#nextProbeAt - this.#options.clock.now();
  }

  #untried(attempts: readonly Attempt[]): Host[] {
    return this.available.filter(
      ({ label }) => !attempts.some(({ upstream, host }) => host === label && upstream === this.name),
    );
  }

  #isProbeDue(): boolean {
    return this.#nextProbeAt !== Infinity && this.#nextProbeAt <= this.#options.clock.now();
  }

  #review(): void {
    this.available = this.hosts.filter(({ standing }) => standing.ejection === undefined);
    this.#nextProbeAt = this.#detector.nextProbeAt();
  }
}
