/**
 * Ejects failing hosts, and lets them back half-open.
 *
 *   in ──detector, within the cap──▶ ejected ──time is up, a request comes──▶ probing
 *   ▲                                  ▲                                        │
 *   │                                  └── fails (for longer), or no verdict ───┤
 *   └───────────────────────────────────────────── succeeds ────────────────────┘
 *
 * Time alone readmits nobody, so a host that is still down costs one request, not a full share.
 */

import { DEFAULT_SLOW, type OutlierConfig } from "../../config/schema/outlier.ts";
import type { Clock, Random } from "../../core/clock.ts";
import type { HostChange } from "../../core/events.ts";
import type { Evidence, Verdict } from "../../core/evidence.ts";
import type { Exchange } from "../../core/exchange.ts";
import { evidenceOf, type Failure, type NameNow } from "./evidence.ts";
import { LatencyComparison } from "./latency.ts";
import { penalize } from "./penalty.ts";
import { count, type Detection, rateOutliers } from "./rules.ts";
import type { Ejection, OutlierState } from "./state.ts";

/** How long a host that was found slow counts as slow, if too few requests come to judge it again. */
const SLOW_FOR_MS = 120_000;

export interface DetectorOptions<Host> {
  readonly clock: Clock;
  readonly random: Random;
  readonly nameNow: NameNow | undefined;
  /** Whether these failures of a host may well be another's doing. */
  readonly isInDoubt: (host: Host, failures: readonly Failure[]) => boolean;
  readonly report: (host: Host, change: HostChange) => void;
}

export class OutlierDetector<Host extends { readonly outlier: OutlierState }> {
  #config: OutlierConfig | null = null;
  #hosts: ReadonlySet<Host> = new Set();
  #ejected = new Set<Host>();
  readonly #options: DetectorOptions<Host>;
  readonly #clock: Clock;
  readonly #report: (host: Host, change: HostChange) => void;
  readonly #latency = new LatencyComparison<Host>((host, evidence) => this.#judgeSpeed(host, evidence));

  constructor(options: DetectorOptions<Host>) {
    this.#options = options;
    this.#clock = options.clock;
    this.#report = options.report;
  }

  get ejected(): ReadonlySet<Host> {
    return this.#ejected;
  }

  configure(config: OutlierConfig | null, hosts: readonly Host[]): void {
    this.#config = config;
    this.#hosts = new Set(hosts);
    this.#ejected = new Set(hosts.filter(({ outlier }) => outlier.ejection !== undefined));
    this.#latency.retain((host) => this.#hosts.has(host));
    // Fewer hosts or a lower cap may leave more out than is now allowed.
    for (const host of this.#ejected) {
      if (!this.#allows(this.#ejected.size) || (isOutForSlowness(host) && !config?.slow))
        this.restore(host, "config");
    }
  }

  /** Returns true if this failure ejected the host. */
  failed(host: Host, failure: Failure, probe: boolean): boolean {
    const config = this.#config;
    if (config === null || !this.#hosts.has(host)) return false;
    if (probe) {
      const evidence = evidenceOf({ observed: 1, threshold: 1, failures: [failure] }, undefined);
      this.#eject(host, "probe_failed", evidence, config);
      return true;
    }
    if (host.outlier.ejection !== undefined) return false;
    return count(host.outlier, failure, config).some((detection) => this.#enforce(host, detection, config));
  }

  /** Returns true if this was a probe, and too slow to end the ejection. */
  served(host: Host, exchange: Exchange, { outcome, waitedMs }: Verdict, probe: boolean): boolean {
    const config = this.#config;
    if (!this.#hosts.has(host)) return false;
    if (probe) return config !== null && this.#judgeProbe(host, exchange, waitedMs, config);
    if (host.outlier.ejection !== undefined) return false;
    if (config !== null) count(host.outlier, undefined, config);
    // A host that turns requests away at once must not make those that do the work look slow.
    if (this.#hosts.size > 1 && waitedMs !== undefined && outcome !== "local_failure" && outcome < 400)
      this.#latency.record(host, exchange, waitedMs, this.#clock.now(), config?.slow ?? DEFAULT_SLOW);
    return false;
  }

  /** A slow host is better than a failing one, or none. Brings one back, if one is out. */
  recallSlowHost(eligible: (host: Host) => boolean = () => true): void {
    const host = [...this.#ejected].find((each) => isOutForSlowness(each) && eligible(each));
    if (host !== undefined) this.restore(host, "need");
  }

  /** A host that no request has come to probe could else stay out for ever. */
  passedHealthCheck(host: Host, restores: boolean): void {
    const { ejection } = host.outlier;
    if (ejection === undefined || this.#config === null) return;
    const patience = Math.min(this.#config.interval, this.#config.base_ejection_time);
    const isOverdue = !ejection.probing && this.#clock.now() >= ejection.until + patience;
    if (isOverdue || (restores && !isOutForSlowness(host))) this.restore(host, "health_check");
  }

  /** Whether its time is up, and its one probe has not been taken. */
  isDue({ outlier: { ejection } }: Host): boolean {
    return ejection?.probing === false && ejection.until <= this.#clock.now();
  }

  /** Of the `eligible` hosts that wait for a probe, the one whose time is up first. */
  nextToProbe(eligible: (host: Host) => boolean): { host: Host; at: number } | undefined {
    let next: { host: Host; at: number } | undefined;
    for (const host of this.#ejected) {
      const { ejection } = host.outlier;
      if (ejection?.probing === false && ejection.until < (next?.at ?? Infinity) && eligible(host)) {
        next = { host, at: ejection.until };
      }
    }
    return next;
  }

  beginProbe(host: Host): void {
    if (host.outlier.ejection === undefined) return;
    host.outlier.ejection.probing = true;
    this.#report(host, { type: "host_probing" });
  }

  abandonProbe(host: Host): void {
    if (host.outlier.ejection === undefined || !this.#hosts.has(host)) return;
    host.outlier.ejection.probing = false;
    this.#report(host, { type: "probe_abandoned" });
  }

  restore(host: Host, by: "probe" | "health_check" | "config" | "need"): void {
    if (!this.#ejected.delete(host)) return;
    host.outlier.moveTo(undefined);
    this.#report(host, { type: "host_restored", by });
  }

  /** Ends an interval: judges rates, and rewards hosts that served it without a failure. */
  sweep(): void {
    const config = this.#config;
    if (config === null) return;
    const present = [...this.#hosts].filter((host) => !this.#ejected.has(host));
    for (const [host, detection] of [...rateOutliers(present, config)]) {
      if (!this.#ejected.has(host)) this.#enforce(host, detection, config);
    }
    for (const { outlier } of present) {
      const { replies, local } = outlier;
      if (replies.requests > 0 && replies.failures + local.failures === 0 && outlier.penalty > 0)
        outlier.penalty--;
      outlier.startInterval();
    }
  }

  #judgeProbe(host: Host, exchange: Exchange, waitedMs: number | undefined, config: OutlierConfig): boolean {
    const peersMs = host.outlier.ejection?.evidence.peers_ms;
    if (config.slow && peersMs !== undefined && waitedMs !== undefined) {
      const slowness = this.#latency.judgeProbe(
        host,
        exchange,
        waitedMs,
        this.#clock.now(),
        config.slow,
        peersMs,
      );
      if (slowness !== undefined) {
        this.#eject(host, "probe_failed", slowness, config);
        return true;
      }
    }
    host.outlier.penalty = Math.max(0, host.outlier.penalty - 1);
    this.restore(host, "probe");
    return false;
  }

  #judgeSpeed(host: Host, evidence: Evidence | undefined): void {
    const config = this.#config;
    if (evidence !== undefined && config?.slow && this.#allows(this.#ejected.size + 1)) {
      this.#eject(host, "slow", evidence, config);
      return;
    }
    const now = this.#clock.now();
    const isNews = evidence !== undefined && host.outlier.slowness(now) === undefined;
    host.outlier.slow = evidence && { evidence, until: now + SLOW_FOR_MS };
    if (isNews) this.#report(host, { type: "host_slow", evidence });
  }

  #enforce(host: Host, { reason, finding }: Detection, config: OutlierConfig): boolean {
    const { random, isInDoubt, nameNow } = this.#options;
    if (isInDoubt(host, finding.failures)) return false;
    const chance = config.enforcing[reason] ?? 100;
    if (chance < 100 && random() * 100 >= chance) return false;
    const evidence = evidenceOf(finding, nameNow);
    if (!this.#allows(this.#ejected.size + 1)) this.recallSlowHost();
    if (!this.#allows(this.#ejected.size + 1)) {
      const cap = {
        ejected: this.#ejected.size,
        hosts: this.#hosts.size,
        max_ejection_percent: config.max_ejection_percent,
      };
      this.#report(host, { type: "ejection_blocked", reason, evidence, ...cap });
      return false;
    }
    this.#eject(host, reason, evidence, config);
    return true;
  }

  #allows(ejected: number): boolean {
    if (this.#config === null) return false;
    if (ejected === 1 && this.#config.always_eject_one_host) return true;
    return ejected * 100 <= this.#config.max_ejection_percent * this.#hosts.size;
  }

  #eject(
    host: Host,
    reason: Ejection["reason"],
    evidence: Ejection["evidence"],
    config: OutlierConfig,
  ): void {
    const { outlier } = host;
    const ms = penalize(outlier, config, this.#options.random);
    outlier.moveTo({ reason, evidence, until: this.#clock.now() + ms, probing: false });
    this.#ejected.add(host);
    this.#latency.retain((each) => each !== host);
    this.#report(host, { type: "host_ejected", reason, evidence, duration_ms: ms, count: outlier.penalty });
  }
}

function isOutForSlowness({ outlier }: { readonly outlier: OutlierState }): boolean {
  return outlier.ejection?.evidence.cause === "slow";
}
