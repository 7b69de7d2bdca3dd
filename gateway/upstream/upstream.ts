import type { UpstreamConfig } from "../config/schema/upstream.ts";
import type { Cause } from "../core/causes.ts";
import { type Clock, every, type Random, type Timer } from "../core/clock.ts";
import type { Events, HostChange } from "../core/events.ts";
import type { Attempt, Exchange } from "../core/exchange.ts";
import { keyHash } from "./balancing/hash-key.ts";
import { Picker } from "./balancing/picker.ts";
import type { HostTest } from "./balancing/tier.ts";
import type { Resolver } from "./discovery.ts";
import { HealthMonitor } from "./health/monitor.ts";
import type { Host } from "./host.ts";
import type { HostRequest } from "./host-request.ts";
import { Lease, type LeaseOwner } from "./lease.ts";
import { Membership } from "./membership.ts";
import { Breakers } from "./outlier/breakers.ts";
import { OutlierDetector } from "./outlier/detector.ts";
import type { NameNow } from "./outlier/evidence.ts";
import { Queue } from "./queue.ts";
import { RetryBudget } from "./retry-budget.ts";
import type { ShortenedTimeouts } from "./shortened-timeouts.ts";
import type { ConnectionCounts } from "./transport/counts.ts";

export interface UpstreamOptions {
  readonly clock: Clock;
  readonly random: Random;
  readonly resolve: Resolver;
  readonly events: Events;
  readonly nameNow?: NameNow;
  readonly shortenedTimeouts?: ShortenedTimeouts;
  /** The labels of the hosts that an operator has drained. */
  readonly drained?: ReadonlySet<string>;
}

export type Refusal = "overloaded" | "dns_failure" | "no_healthy_upstream" | "endpoint_ejected";

/** A group of hosts that answer alike. It decides whether a request may go, and to whom. */
export class Upstream implements LeaseOwner {
  readonly name: string;
  readonly membership: Membership;
  readonly detector: OutlierDetector<Host>;
  readonly breakers: Breakers;
  readonly shortenedTimeouts: ShortenedTimeouts | undefined;
  readonly budget: RetryBudget;
  readonly connections: ConnectionCounts;
  readonly checks: HealthMonitor["checks"];
  /** Requests that met a panic, `max_connections`, `max_requests` and `max_pending`. */
  readonly counts = { panicPicks: 0, queued: 0, overActive: 0, overPending: 0 };
  config: UpstreamConfig;
  inFlight = 0;
  /** The hosts, of every priority, that are neither drained, ejected nor kept out by health checks. */
  available: readonly Host[] = [];

  readonly #options: UpstreamOptions;
  readonly #monitor: HealthMonitor;
  readonly #queue: Queue<Lease>;
  readonly #picker: Picker;
  /** The hosts that are not drained. Only these are picked, judged and checked. */
  #onDuty: readonly Host[] = [];
  #connectionsInUse = 0;
  #nextProbe: { host: Host; at: number } | undefined;
  /** No host can serve yet, but a first health check may soon say that one can. */
  #starting = false;
  #sweeper: Timer | undefined;
  /** Undefined until it has first been configured. */
  #labels: ReadonlySet<string> | undefined;

  constructor(name: string, config: UpstreamConfig, options: UpstreamOptions) {
    const { clock, random, resolve, events, nameNow } = options;
    const onChange = (host: Host, change: HostChange | undefined): void => {
      if (change?.type !== "ejection_blocked") this.#review();
      if (change !== undefined) events.emit({ ...change, upstream: name, host: host.label });
      if (change?.type === "host_ejected" && change.reason !== "probe_failed")
        this.breakers.hostEjected(host);
      if (!this.#picker.open) this.detector.recallSlowHost(isHealthy);
    };
    const onPass = (host: Host): void =>
      this.detector.passedHealthCheck(host, this.config.health_check?.restore_ejected === true);
    this.name = name;
    this.config = config;
    this.#options = options;
    this.#queue = new Queue(clock);
    this.#picker = new Picker(config, clock, random, this.counts);
    this.#monitor = new HealthMonitor({ clock, random, onChange, onPass });
    this.budget = new RetryBudget(config, clock, () => this.inFlight + this.pending);
    this.shortenedTimeouts = options.shortenedTimeouts;
    this.breakers = new Breakers({
      clock,
      random,
      nameNow,
      serving: () => this.#picker.serving(),
      report: (endpoint, change) => events.emit({ ...change, upstream: name, ...endpoint }),
    });
    this.detector = new OutlierDetector<Host>({
      clock,
      random,
      nameNow,
      isInDoubt: (host, failures) => this.breakers.mayExplain(host, failures),
      report: onChange,
    });
    this.membership = new Membership(config, {
      clock,
      resolve,
      onChange: () => this.regroup(),
      onLookupFailed: (hostname, error) =>
        events.emit({ type: "dns_failed", upstream: name, name: hostname, error }),
    });
    this.connections = this.membership.connections;
    this.checks = this.#monitor.checks;
  }

  get hosts(): readonly Host[] {
    return this.membership.hosts;
  }

  get pending(): number {
    return this.#queue.size;
  }

  get panicking(): boolean {
    return this.#picker.panicking && (this.hosts.length === 0 || this.#onDuty.length > 0);
  }

  labelsOf(which: "on_duty" | "drained"): string[] {
    return this.hosts.filter(({ drained }) => drained === (which === "drained")).map(({ label }) => label);
  }

  /** Changes nothing; the returned function switches over in one step. */
  async prepare(config: UpstreamConfig): Promise<() => void> {
    const commitMembers = await this.membership.prepare(config);
    return () => {
      const { outlier } = config;
      if (this.#sweeper === undefined || outlier?.interval !== this.config.outlier?.interval) {
        this.#sweeper?.cancel();
        this.#sweeper = outlier
          ? every(this.#options.clock, outlier.interval, () => this.#sweep())
          : undefined;
      }
      this.config = config;
      this.budget.config = config;
      commitMembers();
    };
  }

  /** Call it when the hosts have changed, or which of them are drained. */
  regroup(): void {
    const { config } = this;
    const { drained, events } = this.#options;
    const moved = this.hosts.filter(
      (host) => host.drained !== (host.weight === 0 || drained?.has(host.label) === true),
    );
    for (const host of moved) this.#setDrained(host, !host.drained);
    const hosts = this.hosts.filter((host) => !host.drained);
    this.#onDuty = hosts;
    this.#picker.configure(config, hosts);
    this.detector.configure(config.outlier, hosts);
    this.breakers.configure(config.outlier);
    this.#monitor.configure(config.health_check, hosts);
    this.#review();
    if (!this.#picker.open) this.detector.recallSlowHost(isHealthy);
    for (const { label, drained } of moved.filter(({ label }) => this.#labels?.has(label)))
      events.emit({ type: drained ? "host_drained" : "host_undrained", upstream: this.name, host: label });
    this.#announceHosts();
  }

  close(): void {
    this.#sweeper?.cancel();
    this.#monitor.close();
    this.membership.close();
  }

  /** Why a request would be turned away now, if it would. */
  refusal(exchange?: Exchange): Refusal | undefined {
    if (exchange !== undefined && this.breakers.msOut(exchange) !== undefined) return "endpoint_ejected";
    if (this.#mustWait()) return this.pending >= this.config.max_pending ? "overloaded" : undefined;
    if (!this.#hasHost()) {
      return this.hosts.length === 0 && this.config.hosts.length > 0 ? "dns_failure" : "no_healthy_upstream";
    }
    return this.inFlight >= this.config.max_requests ? "overloaded" : undefined;
  }

  /** A promise only if the request has to wait. */
  admit(call: HostRequest): Lease | Cause | Promise<Lease | Cause> {
    if (!this.#mustWait() && this.pending === 0) return this.#lease(call);
    if (this.breakers.msOut(call.exchange) !== undefined) return "endpoint_ejected";
    if (!this.#starting) this.counts.queued++;
    if (this.pending < this.config.max_pending) return this.#queue.join(call, this.config.pending_timeout);
    this.counts.overPending++;
    return "overloaded";
  }

  onRelease({ exclusive }: Lease): void {
    this.inFlight--;
    if (exclusive) this.#connectionsInUse--;
    this.#serveQueue();
  }

  /** Allows one retry or hedge, or not. Call the result once its outcome is known. */
  claimRetry(): (() => void) | undefined {
    return this.budget.claim();
  }

  hasUntried(attempts: readonly Attempt[]): boolean {
    return this.#picker.hasUntried(this.#untried(attempts));
  }

  /**
   * Whether `label` is out while every remaining host is answering. A request that it failed is
   * then one that those hosts would have had anyway, so moving it to them adds no load.
   */
  hasReplaced(label: string): boolean {
    if (this.config.concurrent_retries !== undefined || !this.#picker.open) return false;
    return this.#picker.every((host) => host.answering && host.label !== label);
  }

  /** How long until a refusal for want of a host, or of this request's endpoint, may end; 0 if that is unknown. */
  msUntilNextHost(exchange: Exchange): number {
    const endpointMs = this.breakers.msOut(exchange);
    if (endpointMs !== undefined) return endpointMs;
    if (this.#picker.open || this.#nextProbe === undefined) return 0;
    return Math.max(0, this.#nextProbe.at - this.#options.clock.now());
  }

  #lease(call: HostRequest): Lease | Refusal {
    const refusal = this.refusal(call.exchange);
    if (refusal === "overloaded") this.counts.overActive++;
    else if (refusal !== undefined && refusal !== "endpoint_ejected" && this.panicking)
      this.counts.panicPicks++;
    if (refusal !== undefined) return refusal;
    const isFirst = call.kind === "first" || call.kind === "fallback";
    if (isFirst) this.budget.deposit();

    const { balance, hash_by } = this.config;
    const key = balance === "hash" ? keyHash(call.hashBy ?? hash_by, call) : undefined;
    // A request that has failed once goes to a host in good standing, if there is one left.
    const untried = isFirst ? undefined : this.#pickAgain(call, key);
    const probed = untried === undefined ? this.#hostToProbe(key, call.exchange) : undefined;
    const picked = untried ?? probed ?? this.#picker.pick(key);
    const host = picked && this.membership.hostFor(call.exchange, picked);
    if (host === undefined) return "no_healthy_upstream";

    const lease = new Lease(this, host, call.exchange, host === probed, this.#options.clock);
    this.inFlight++;
    if (lease.exclusive) this.#connectionsInUse++;
    if (lease.probe) this.detector.beginProbe(host);
    return lease;
  }

  #pickAgain(
    { kind, anyHost, attemptsPerPriority, exchange }: HostRequest,
    key: number | undefined,
  ): Host | undefined {
    const isUntried = anyHost && kind === "retry" ? undefined : this.#untried(exchange.attempts);
    if (attemptsPerPriority === undefined) return isUntried && this.#picker.pickUntried(key, isUntried);
    const tried = exchange.attempts.filter(({ upstream }) => upstream === this.name).map(({ host }) => host);
    const tier = this.#picker.tierAfter(tried, attemptsPerPriority);
    return (isUntried && tier?.pickUntried(key, isUntried)) ?? tier?.pick(key);
  }

  #hostToProbe(key: number | undefined, exchange: Exchange): Host | undefined {
    if (!this.#isProbeDue()) return undefined;
    // If one request probed both a host and an endpoint, its failure would say nothing of either.
    if (this.#picker.open && this.breakers.isOut(exchange)) return undefined;
    if (key === undefined || !this.#picker.open) return this.#nextProbe?.host;
    // A probe must not take a client away from its own host.
    return this.#picker.ownersOf(key).find((host) => isHealthy(host) && this.detector.isDue(host));
  }

  #untried(attempts: readonly Attempt[]): HostTest {
    return ({ label }) => !attempts.some(({ upstream, host }) => host === label && upstream === this.name);
  }

  #isProbeDue(): boolean {
    return this.#nextProbe !== undefined && this.#nextProbe.at <= this.#options.clock.now();
  }

  #hasHost(): boolean {
    return this.#picker.open || this.#isProbeDue();
  }

  #mustWait(): boolean {
    return (
      this.#starting ||
      (this.#connectionsInUse >= (this.config.max_connections ?? Infinity) && this.#hasHost())
    );
  }

  /** Deferred, so that a change of state is complete before anyone acts on it. */
  #serveQueue(): void {
    if (this.pending === 0) return;
    queueMicrotask(() => this.#queue.advance((call) => (this.#mustWait() ? undefined : this.#lease(call))));
  }

  #sweep(): void {
    this.detector.sweep();
    this.breakers.sweep();
  }

  #setDrained(host: Host, drained: boolean): void {
    host.drained = drained;
    // A probe that is under way will not be heard.
    if (host.outlier.ejection !== undefined) host.outlier.ejection.probing = false;
    // Its idle connections close now, and the others as their requests end.
    if (drained) host.redial(host.dialing);
    else if (this.config.health_check !== undefined) host.health.expire();
  }

  #announceHosts(): void {
    const labels = new Set(this.hosts.map(({ label }) => label));
    const old = this.#labels ?? labels;
    this.#labels = labels;
    const added = [...labels].filter((label) => !old.has(label));
    const removed = [...old].filter((label) => !labels.has(label));
    if (added.length + removed.length > 0)
      this.#options.events.emit({ type: "hosts_changed", upstream: this.name, added, removed });
  }

  #review(): void {
    this.available = this.hosts.filter(({ available }) => available);
    // The hosts that an upstream begins with are taken to be warm.
    const now = this.#labels === undefined ? -Infinity : this.#options.clock.now();
    for (const host of this.hosts)
      host.availableSince = host.available ? (host.availableSince ?? now) : undefined;
    this.#picker.review();
    this.#nextProbe = this.detector.nextToProbe(isHealthy);
    this.#starting = !this.#picker.open && this.#onDuty.some(({ health }) => health.state === "unchecked");
    this.#serveQueue();
  }
}

function isHealthy({ health }: Host): boolean {
  return health.state === "healthy";
}
