/**
 * A circuit breaker for each endpoint, under `per_endpoint`.
 *
 * Failures on one endpoint have two explanations, and the other hosts decide between them. If they serve
 * it well, the host is at fault. If they fail it too, or there are none, the endpoint is. Until they
 * have done either, nothing is taken out.
 */
import type { OutlierConfig } from "../../config/schema/outlier.ts";
import type { Clock, Random } from "../../core/clock.ts";
import type { EndpointChange } from "../../core/events.ts";
import type { EndpointName, EndpointReason, Evidence } from "../../core/evidence.ts";
import type { Exchange } from "../../core/exchange.ts";
import type { Host } from "../host.ts";
import {
  endpointOf,
  evidenceOf,
  type Failure,
  mayBeEndpoints,
  type NameNow,
  withFailure,
} from "./evidence.ts";
import { penalize, probeHoldMs } from "./penalty.ts";

/** For one upstream: the endpoints that are watched for having failed, and those of them that may be out. */
export const MAX_WATCHED = 200;
export const MAX_OUT = 100;
const FORGET_AFTER_MS = 300_000;
/** The run that opens a breaker where `consecutive_5xx` is off. */
const DEFAULT_RUN = 5;
/** So many hosts that fail alike speak for all. */
const ENOUGH_HOSTS = 5;
/** Each verdict's weight in a host's failure rate. One recent failure stays below `SERVES_WELL`; two do not. */
const VERDICT_WEIGHT = 0.1;
const SERVES_WELL = 0.15;

export interface EndpointEjection {
  readonly reason: EndpointReason;
  readonly evidence: Evidence;
  /** When a probe may go. */
  readonly until: number;
  /** Until when a probe that is on its way keeps other requests back. */
  heldUntil: number;
}

/** How one host does on one endpoint. The times are those at which requests began. */
interface HostRecord {
  /** Undefined if its latest verdict was a failure. */
  servedAt: number | undefined;
  /** Undefined if its latest verdict was a success. */
  failingSince: number | undefined;
  failureRate: number;
}

export class Breaker {
  name: EndpointName;
  ejection: EndpointEjection | undefined;
  ejections = 0;
  penalty = 0;
  failedAt = 0;
  /** A request from before the endpoint last returned says nothing of it now. */
  restoredAt = -Infinity;
  /** Requests in a row that failed, on whichever hosts. */
  run = 0;
  failures: readonly Failure[] = [];
  readonly failedOn = new Set<Host>();
  readonly byHost = new WeakMap<Host, HostRecord>();

  constructor(name: EndpointName) {
    this.name = name;
  }

  note(host: Host, { startedAt }: Exchange, failed: boolean): void {
    const record = this.byHost.get(host) ?? { servedAt: undefined, failingSince: undefined, failureRate: 0 };
    record.servedAt = failed ? undefined : startedAt;
    record.failingSince = failed ? (record.failingSince ?? startedAt) : undefined;
    record.failureRate += VERDICT_WEIGHT * (Number(failed) - record.failureRate);
    this.byHost.set(host, record);
  }

  endRun(): void {
    if (this.run === 0) return;
    this.run = 0;
    this.failures = [];
    this.failedOn.clear();
  }
}

export interface BreakerOptions {
  readonly clock: Clock;
  readonly random: Random;
  readonly nameNow: NameNow | undefined;
  /** The hosts that get ordinary requests. */
  readonly serving: () => readonly Host[];
  readonly report: (endpoint: EndpointName, change: EndpointChange) => void;
}

export class Breakers implements Iterable<Breaker> {
  /** By `endpointKey`; the one that failed longest ago comes first. */
  readonly #watched = new Map<number | undefined, Breaker>();
  readonly #options: BreakerOptions;
  #config: OutlierConfig | undefined;

  constructor(options: BreakerOptions) {
    this.#options = options;
  }

  [Symbol.iterator](): Iterator<Breaker> {
    return this.#watched.values();
  }

  configure(config: OutlierConfig | null): void {
    this.#config = config?.per_endpoint ? config : undefined;
    if (this.#config !== undefined) return;
    for (const breaker of this) this.#restore(breaker, "config");
    this.#watched.clear();
  }

  /** How long this request's endpoint stays out; undefined if the request may go. */
  msOut(exchange: Exchange): number | undefined {
    const ejection = this.#of(exchange)?.ejection;
    if (ejection === undefined) return undefined;
    const now = this.#options.clock.now();
    return now < ejection.until || now < ejection.heldUntil ? Math.max(0, ejection.until - now) : undefined;
  }

  isOut(exchange: Exchange): boolean {
    return this.#of(exchange)?.ejection !== undefined;
  }

  /** For a request that may go. If its endpoint is out, it becomes the probe of the ejection that is returned. */
  beginProbe(exchange: Exchange): EndpointEjection | undefined {
    const breaker = this.#of(exchange);
    if (breaker?.ejection === undefined) return undefined;
    breaker.ejection.heldUntil = this.#options.clock.now() + probeHoldMs(this.#config);
    this.#options.report(breaker.name, { type: "endpoint_probing" });
    return breaker.ejection;
  }

  served(host: Host, exchange: Exchange, probed: EndpointEjection | undefined): void {
    const breaker = this.#of(exchange);
    if (breaker === undefined) return;
    breaker.note(host, exchange, false);
    breaker.endRun();
    if (probed !== undefined && probed === breaker.ejection) this.#restore(breaker, "probe");
  }

  /** Returns true if the failure is known to be the endpoint's, and so must not count against the host. */
  failed(host: Host, failure: Failure, probed: EndpointEjection | undefined): boolean {
    const config = this.#config;
    if (config === undefined || !mayBeEndpoints(failure)) return false;
    const { exchange } = failure;
    const breaker = this.#watch(exchange);
    breaker.note(host, exchange, true);
    if (breaker.ejection !== undefined) {
      if (probed === breaker.ejection)
        this.#eject(breaker, "probe_failed", this.#evidence(1, 1, [failure]), config);
      return true;
    }
    if (exchange.startedAt < breaker.restoredAt) return true;

    breaker.failedOn.add(host);
    // A request's retries show which hosts fail, but not that another request would.
    if (!breaker.failures.some((earlier) => earlier.exchange === exchange)) {
      breaker.run++;
      breaker.failures = withFailure(breaker.failures, failure);
    }
    const threshold = config.consecutive_5xx || DEFAULT_RUN;
    if (breaker.run >= threshold && this.#failsEverywhere(breaker) && this.#hasRoom()) {
      const evidence = this.#evidence(breaker.run, threshold, breaker.failures);
      const isOfRun = (each: Failure): boolean =>
        mayBeEndpoints(each) && each.exchange.endpointKey === exchange.endpointKey;
      for (const { outlier } of breaker.failedOn) outlier.forgive(isOfRun);
      breaker.name = endpointOf(breaker.failures[0]?.exchange ?? exchange);
      this.#eject(breaker, "consecutive_failures", evidence, config);
      return true;
    }
    // With every host out, one bad endpoint could take each probe, and so keep them out.
    return breaker.run > 1 && this.#options.serving().length === 0;
  }

  /** Whether these failures of a host may be one endpoint's, since no other host has shown that it works. */
  mayExplain(host: Host, failures: readonly Failure[]): boolean {
    const first = failures[0]?.exchange;
    if (this.#config === undefined || first === undefined) return false;
    if (!failures.every((each) => mayBeEndpoints(each) && each.exchange.endpointKey === first.endpointKey))
      return false;
    const breaker = this.#of(first);
    // What a peer served before that says nothing: the endpoint may have broken everywhere since.
    const since = breaker?.byHost.get(host)?.failingSince ?? first.startedAt;
    return !this.#options.serving().some((peer) => {
      const record = peer === host ? undefined : breaker?.byHost.get(peer);
      return record?.servedAt !== undefined && record.servedAt >= since && record.failureRate < SERVES_WELL;
    });
  }

  /** The failures of a host that was ejected for them were its own. */
  hostEjected(host: Host): void {
    for (const breaker of this) if (breaker.failedOn.has(host)) breaker.endRun();
  }

  /** An endpoint that nobody asks for gets no probe, and would else be out for ever. */
  sweep(): void {
    const since = this.#options.clock.now() - FORGET_AFTER_MS;
    for (const [key, breaker] of this.#watched) {
      const { failedAt, ejection } = breaker;
      if (Math.max(failedAt, ejection?.until ?? 0, ejection?.heldUntil ?? 0) > since) continue;
      this.#restore(breaker, "disuse");
      this.#watched.delete(key);
    }
  }

  #of({ endpointKey }: Exchange): Breaker | undefined {
    return this.#watched.size === 0 ? undefined : this.#watched.get(endpointKey);
  }

  #watch(exchange: Exchange): Breaker {
    const breaker = this.#of(exchange) ?? new Breaker(endpointOf(exchange));
    breaker.failedAt = this.#options.clock.now();
    this.#watched.delete(exchange.endpointKey);
    for (const [key, { ejection }] of this.#watched) {
      if (this.#watched.size < MAX_WATCHED) break;
      if (ejection === undefined) this.#watched.delete(key);
    }
    this.#watched.set(exchange.endpointKey, breaker);
    return breaker;
  }

  #failsEverywhere({ failedOn }: Breaker): boolean {
    return failedOn.size >= ENOUGH_HOSTS || this.#options.serving().every((host) => failedOn.has(host));
  }

  #hasRoom(): boolean {
    return [...this].filter(({ ejection }) => ejection !== undefined).length < MAX_OUT;
  }

  #evidence(observed: number, threshold: number, failures: readonly Failure[]): Evidence {
    // It goes without saying that all were for this endpoint.
    const { endpoint: _, ...evidence } = evidenceOf({ observed, threshold, failures }, this.#options.nameNow);
    return evidence;
  }

  #eject(breaker: Breaker, reason: EndpointReason, evidence: Evidence, config: OutlierConfig): void {
    const { clock, random, report } = this.#options;
    const ms = penalize(breaker, config, random);
    breaker.ejection = { reason, evidence, until: clock.now() + ms, heldUntil: 0 };
    breaker.ejections++;
    breaker.endRun();
    report(breaker.name, {
      type: "endpoint_ejected",
      reason,
      evidence,
      duration_ms: ms,
      count: breaker.penalty,
    });
  }

  #restore(breaker: Breaker, by: "probe" | "config" | "disuse"): void {
    if (breaker.ejection === undefined) return;
    breaker.ejection = undefined;
    breaker.penalty = Math.max(0, breaker.penalty - 1);
    breaker.restoredAt = this.#options.clock.now();
    this.#options.report(breaker.name, { type: "endpoint_restored", by });
  }
}
