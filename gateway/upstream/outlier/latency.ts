/**
 * Finds hosts that are far slower than their peers.
 *
 * A reply is slow if it took several times what its own endpoint usually takes, so a host is not slow
 * for getting the heavy requests. A host is slow if, round after round, far more of its replies are slow
 * than of its peers'. A pause of weir's, or a database that all hosts share, slows the peers too.
 */
import type { SlowConfig } from "../../config/schema/outlier.ts";
import type { Evidence } from "../../core/evidence.ts";
import { type Exchange, OTHER } from "../../core/exchange.ts";

const ROUND_MS = 5000;
/** A host with fewer replies in a round carries them over to the next. */
const MIN_REPLIES = 10;
/** A round goes against a host if this share of its replies is slow, and a third of that at most of its peers'. */
const SLOW_SHARE = 0.4;
const PEER_FACTOR = 3;
/** Rounds in a row, and slow replies in them. The second keeps chance out where traffic is thin. */
const MIN_ROUNDS = 3;
const MIN_SLOW_REPLIES = 30;
/** A host's usual time for an endpoint is the median of so many replies, the last of them this fresh. */
const RECENT_REPLIES = 7;
const FRESH_MS = 10_000;
const RECOMPUTE_MS = 1000;
/** Pairs of a host and an endpoint, for one upstream. */
const MAX_PAIRS = 2000;

/** One host's latest times for one endpoint. */
class Recent {
  readonly times: number[] = [];
  at = 0;
  #next = 0;

  add(ms: number, now: number): void {
    this.times[this.#next] = ms;
    this.#next = (this.#next + 1) % RECENT_REPLIES;
    this.at = now;
  }
}

class EndpointTimes<Host> {
  readonly byHost = new Map<Host, Recent>();
  #usualMs: number | undefined;
  #computedAt = -Infinity;

  /** The usual time of the middle host; of two, the quicker. Undefined unless two have answered lately. */
  usualMs(now: number): number | undefined {
    if (now - this.#computedAt < RECOMPUTE_MS) return this.#usualMs;
    const usual = this.eachHostsUsualMs(now);
    this.#usualMs = usual.length < 2 ? undefined : median(usual);
    this.#computedAt = now;
    return this.#usualMs;
  }

  eachHostsUsualMs(now: number, except?: Host): number[] {
    return [...this.byHost]
      .filter(([host, { at }]) => host !== except && now - at <= FRESH_MS)
      .map(([, { times }]) => median(times));
  }
}

/** A host's replies, in one round or several. The sums are over the slow ones. */
class Score {
  rounds = 0;
  replies = 0;
  slow = 0;
  tookMs = 0;
  usualMs = 0;

  add(round: Score): void {
    this.rounds++;
    this.replies += round.replies;
    this.slow += round.slow;
    this.tookMs += round.tookMs;
    this.usualMs += round.usualMs;
  }
}

export class LatencyComparison<Host> {
  readonly #endpoints = new Map<number | string | undefined, EndpointTimes<Host>>();
  readonly #round = new Map<Host, Score>();
  /** The rounds in a row that have gone against a host. */
  readonly #suspects = new Map<Host, Score>();
  readonly #report: (host: Host, slowness: Evidence | undefined) => void;
  #pairs = 0;
  #roundEndsAt = -Infinity;

  /** `report` hears that a host is slow, or that a round found nothing against it. */
  constructor(report: (host: Host, slowness: Evidence | undefined) => void) {
    this.#report = report;
  }

  /** Rounds end as replies come, so an idle upstream needs no timer. */
  record(host: Host, exchange: Exchange, ms: number, now: number, config: SlowConfig): void {
    const endpoint = this.#remember(host, keyOf(exchange), ms, now);
    // Within the margin no reply is slow, whatever its peers take.
    const usualMs = ms <= config.margin ? ms : endpoint?.usualMs(now);
    if (usualMs !== undefined) {
      const score = this.#round.get(host) ?? new Score();
      if (score.replies++ === 0) this.#round.set(host, score);
      if (ms > limitFor(usualMs, config)) {
        score.slow++;
        score.tookMs += ms;
        score.usualMs += usualMs;
      }
    }
    if (now >= this.#roundEndsAt) this.#endRound(now, config);
  }

  /** The evidence against a probe that was not quick. `otherwiseMs` stands in if no peer has answered the like lately. */
  judgeProbe(
    host: Host,
    exchange: Exchange,
    ms: number,
    now: number,
    config: SlowConfig,
    otherwiseMs: number,
  ): Evidence | undefined {
    const peers = this.#endpoints.get(keyOf(exchange))?.eachHostsUsualMs(now, host) ?? [];
    const usualMs = peers.length > 0 ? median(peers) : otherwiseMs;
    return ms > limitFor(usualMs, config) ? slowness(ms, usualMs, 1, config) : undefined;
  }

  /** Drops what is known of the hosts that fail the test. */
  retain(keep: (host: Host) => boolean): void {
    for (const scores of [this.#round, this.#suspects]) {
      for (const host of scores.keys()) if (!keep(host)) scores.delete(host);
    }
    this.#retainTimes(keep);
  }

  #remember(
    host: Host,
    key: number | string | undefined,
    ms: number,
    now: number,
  ): EndpointTimes<Host> | undefined {
    let endpoint = this.#endpoints.get(key);
    let recent = endpoint?.byHost.get(host);
    if (recent === undefined && this.#pairs < MAX_PAIRS) {
      endpoint ??= new EndpointTimes();
      recent = new Recent();
      this.#endpoints.set(key, endpoint);
      endpoint.byHost.set(host, recent);
      this.#pairs++;
    }
    recent?.add(ms, now);
    return endpoint;
  }

  #retainTimes(keep: (host: Host, recent: Recent) => boolean): void {
    for (const [key, { byHost }] of this.#endpoints) {
      for (const [host, recent] of byHost) if (!keep(host, recent) && byHost.delete(host)) this.#pairs--;
      if (byHost.size === 0) this.#endpoints.delete(key);
    }
  }

  #endRound(now: number, config: SlowConfig): void {
    const judged = [...this.#round].filter(([, { replies }]) => replies >= MIN_REPLIES);
    this.#roundEndsAt = now + (judged.length < 2 ? RECOMPUTE_MS : ROUND_MS);
    if (this.#pairs >= MAX_PAIRS / 2) this.#retainTimes((_, { at }) => now - at <= FRESH_MS);
    if (judged.length < 2) return;

    const peersShare = median(judged.map(([, { slow, replies }]) => slow / replies));
    for (const [host, round] of judged) {
      this.#round.delete(host);
      if (round.slow / round.replies < Math.max(SLOW_SHARE, PEER_FACTOR * peersShare)) {
        this.#suspects.delete(host);
        this.#report(host, undefined);
        continue;
      }
      const total = this.#suspects.get(host) ?? new Score();
      total.add(round);
      this.#suspects.set(host, total);
      if (total.rounds >= MIN_ROUNDS && total.slow >= MIN_SLOW_REPLIES)
        this.#report(
          host,
          slowness(total.tookMs / total.slow, total.usualMs / total.slow, total.slow, config),
        );
    }
  }
}

/** Requests whose endpoint has no name are compared with the others of their route. */
function keyOf({ endpoint, endpointKey, route }: Exchange): number | string | undefined {
  return endpoint === OTHER ? route : (endpointKey ?? route);
}

function limitFor(usualMs: number, { factor, margin }: SlowConfig): number {
  return Math.max(usualMs * factor, usualMs + margin);
}

function slowness(tookMs: number, usualMs: number, requests: number, config: SlowConfig): Evidence {
  const tenths = (ms: number): number => Math.round(ms * 10) / 10;
  return {
    observed: tenths(tookMs),
    threshold: tenths(limitFor(usualMs, config)),
    requests,
    failures: [],
    cause: "slow",
    peers_ms: tenths(usualMs),
  };
}

/** Of an even number, the lower of the two in the middle. */
function median(values: readonly number[]): number {
  return values.toSorted((a, b) => a - b)[(values.length - 1) >> 1] ?? 0;
}
