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

import type { OutlierConfig } from "../../config/schema/outlier.ts";
import type { Clock, Random } from "../../core/clock.ts";
import type { HostChange } from "../../core/events.ts";
import type { Outcome } from "../../core/evidence.ts";
import { count, type Detection, rateOutliers } from "./rules.ts";
import type { Ejection, OutlierState } from "./state.ts";

const DEFAULT_MAX_EJECTION_MS = 300_000;

export class OutlierDetector<Host extends { readonly outlier: OutlierState }> {
  #config: OutlierConfig | null = null;
  #hosts: ReadonlySet<Host> = new Set();
  #ejected = new Set<Host>();
  readonly #clock: Clock;
  readonly #random: Random;
  readonly #report: (host: Host, change: HostChange) => void;

  constructor(clock: Clock, random: Random, report: (host: Host, change: HostChange) => void) {
    this.#clock = clock;
    this.#random = random;
    this.#report = report;
  }

  get ejected(): ReadonlySet<Host> {
    return this.#ejected;
  }

  configure(config: OutlierConfig | null, hosts: readonly Host[]): void {
    this.#config = config;
    this.#hosts = new Set(hosts);
    this.#ejected = new Set(hosts.filter(({ outlier }) => outlier.ejection !== undefined));
    // Fewer hosts or a lower cap may leave more out than is now allowed.
    for (const host of this.#ejected) if (!this.#allows(this.#ejected.size)) this.restore(host, "config");
  }

  /** Returns true if this outcome ejected the host. */
  judge(host: Host, outcome: Outcome, probe: boolean): boolean {
    const config = this.#config;
    if (config === null || !this.#hosts.has(host)) return false;
    if (probe) return this.#judgeProbe(host, outcome, config);
    if (host.outlier.ejection !== undefined) return false;
    return count(host.outlier, outcome, config).some((detection) => this.#enforce(host, detection, config));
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

  restore(host: Host, by: "probe" | "health_check" | "config"): void {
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

  #judgeProbe(host: Host, outcome: Outcome, config: OutlierConfig): boolean {
    if (outcome !== "local_failure" && outcome < 500) {
      host.outlier.penalty = Math.max(0, host.outlier.penalty - 1);
      this.restore(host, "probe");
      return false;
    }
    this.#eject(host, "probe_failed", { observed: 1, threshold: 1, failures: [outcome] }, config);
    return true;
  }

  #enforce(host: Host, { reason, evidence }: Detection, config: OutlierConfig): boolean {
    const chance = config.enforcing[reason] ?? 100;
    if (chance < 100 && this.#random() * 100 >= chance) return false;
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
    const base = config.base_ejection_time;
    const longest = config.max_ejection_time ?? Math.max(base, DEFAULT_MAX_EJECTION_MS);
    if (outlier.penalty * base < longest) outlier.penalty++;
    const jitter = config.ejection_jitter > 0 ? Math.round(this.#random() * config.ejection_jitter) : 0;
    const ms = Math.min(outlier.penalty * base, longest) + jitter;
    outlier.moveTo({ reason, evidence, until: this.#clock.now() + ms, probing: false });
    this.#ejected.add(host);
    this.#report(host, { type: "host_ejected", reason, evidence, duration_ms: ms, count: outlier.penalty });
  }
}
