/**
 * The records, counted as Envoy counts: by listener and by cluster, where weir's own series go by route.
 * A request costs a few map look-ups and additions; names and text wait until somebody asks.
 */

import type { Config } from "../../config/schema/index.ts";
import type { Cause } from "../../core/causes.ts";
import type { Attempt, Exchange, LimitVerdict } from "../../core/exchange.ts";
import { effectiveStatus } from "../../core/grpc.ts";
import { getHeader } from "../../core/headers.ts";
import type { Records } from "../../core/records.ts";
import type { Upstreams } from "../../upstream/upstreams.ts";
import { responseCode } from "../formats/flags.ts";
import { Distribution } from "./distribution.ts";

/** Milliseconds. */
const BOUNDS = [0.5, 1, 5, 10, 25, 50, 100, 250, 500, 1e3, 2500, 5e3, 1e4, 3e4, 6e4, 3e5, 6e5, 18e5, 36e5];

/** What Envoy's router charges to a cluster when no reply came. Other causes are not the router's. */
const CHARGED: Partial<Record<Cause, number>> = {
  connect_failure: 503,
  connect_timeout: 503,
  tls_failure: 503,
  reset: 503,
  stale_connection: 503,
  refused_stream: 503,
  no_healthy_upstream: 503,
  dns_failure: 503,
  overloaded: 503,
  protocol_error: 502,
  per_try_timeout: 504,
  timeout: 504,
};

/** A table whose entries come into being when first asked for. */
export class Table<Key, Entry> extends Map<Key, Entry> {
  readonly #create: () => Entry;

  constructor(create: () => Entry) {
    super();
    this.#create = create;
  }

  of(key: Key): Entry {
    let entry = this.get(key);
    if (entry === undefined) {
      entry = this.#create();
      this.set(key, entry);
    }
    return entry;
  }

  keepOnly(keys: Iterable<Key>): void {
    const kept = new Set(keys);
    for (const key of this.keys()) if (!kept.has(key)) this.delete(key);
  }
}

export type Counts<Key> = Table<Key, { count: number }>;

const counts = <Key>(): Counts<Key> => new Table(() => ({ count: 0 }));

export class ListenerTally {
  ended = 0;
  timeouts = 0;
  readonly codes = counts<number>();
  readonly time = new Distribution(BOUNDS);
}

export class ClusterTally {
  sent = 0;
  timeouts = 0;
  perTryTimeouts = 0;
  noHost = 0;
  retries = 0;
  retrySuccesses = 0;
  retryOverflows = 0;
  retriesSpent = 0;
  ejectionsBlocked = 0;
  readonly ejections = counts<string>();
  /** Final outcomes, and replies that were retried. */
  readonly codes = counts<number>();
  readonly retriedCodes = counts<number>();
  readonly time = new Distribution(BOUNDS);
  readonly hosts = new Table(() => ({ total: 0, success: 0, error: 0, timeout: 0 }));
}

/** The descriptors of an Envoy filter are limits named `PREFIX/1`, `PREFIX/2` and so on. */
export function filterOf(limit: string): string {
  return limit.includes("/") ? limit.replace(/\/\d+$/, "") : limit;
}

export class Tallies {
  readonly listeners = new Table<string, ListenerTally>(() => new ListenerTally());
  readonly clusters = new Table<string, ClusterTally>(() => new ClusterTally());
  readonly limits = new Table<string, Record<LimitVerdict["result"], number>>(() => ({
    admitted: 0,
    refused: 0,
    would_refuse: 0,
  }));
  readonly #upstreams: Upstreams;

  constructor(records: Records, upstreams: Upstreams, config: () => Config) {
    this.#upstreams = upstreams;
    records.exchanges.subscribe((exchange) => this.#exchange(exchange));
    for (const background of [records.copies, records.backgroundFetches]) {
      background.subscribe(({ attempts }) => {
        const last = attempts.at(-1);
        if (last !== undefined) this.#forwarded(last.upstream, attempts, last.cause, last);
      });
    }
    records.events.subscribe((event) => {
      if (event.type === "host_ejected") this.clusters.of(event.upstream).ejections.of(event.reason).count++;
      if (event.type === "ejection_blocked") this.clusters.of(event.upstream).ejectionsBlocked++;
      if (event.type === "config_reloaded") this.#forgetAllBut(config());
    });
  }

  #exchange(exchange: Exchange): void {
    const { startedAt, endedAt = startedAt, upstream, cause, limits } = exchange;
    const listener = this.listeners.of(exchange.listener);
    const code = responseCode(exchange);
    listener.ended++;
    listener.time.observe(endedAt - startedAt);
    if (code > 0) listener.codes.of(code).count++;
    if (exchange.bytesIn > 0 && getHeader(exchange.headers, "expect") !== undefined)
      listener.codes.of(100).count++;
    if (cause === "client_timeout" || cause === "idle_timeout") listener.timeouts++;
    if (upstream !== undefined)
      this.#forwarded(upstream, exchange.attempts, cause, exchange.answeredBy, code);
    // Envoy counts a service's denial among the replies of the route's cluster.
    if (upstream !== undefined && exchange.auth?.detail === "ext_authz_denied")
      this.clusters.of(upstream).codes.of(effectiveStatus(code, exchange.grpc?.status)).count++;
    if (limits !== undefined) this.#limited(limits);
  }

  #forwarded(
    name: string,
    attempts: readonly Attempt[],
    cause: Cause | undefined,
    final: Attempt | undefined,
    told?: number,
  ): void {
    for (const attempt of attempts) this.#attempt(attempt, attempt === final);
    // Time that runs out between attempts is no host's outcome.
    if (cause === "timeout" && attempts.at(-1)?.cause !== "timeout") return;
    const cluster = this.clusters.of(final?.upstream ?? name);
    // A client may ask to be told 204 in place of a timeout's 504.
    const code = final?.status ?? (cause && CHARGED[cause] && (told === 204 ? told : CHARGED[cause]));
    if (code !== undefined) cluster.codes.of(code).count++;
    if (cause === "no_healthy_upstream" || cause === "dns_failure") cluster.noHost++;
    if (final?.status !== undefined && final.endedAt !== undefined)
      cluster.time.observe(final.endedAt - (attempts[0] ?? final).startedAt);
    // To Envoy a retry has succeeded when it calls for no other, whatever its status.
    if (
      (final?.kind === "retry" || final?.kind === "hedge") &&
      final.retry === undefined &&
      cause !== "timeout"
    )
      cluster.retrySuccesses++;
  }

  #attempt(
    { upstream, host: label, kind, connectedAt, status, grpcStatus, cause, retry }: Attempt,
    isFinal: boolean,
  ): void {
    const cluster = this.clusters.of(upstream);
    const host = cluster.hosts.get(label) ?? this.#newHost(upstream, label);
    const timedOut = cause === "timeout" || cause === "per_try_timeout";
    if (connectedAt !== undefined) {
      cluster.sent++;
      host.total++;
    }
    if (status !== undefined && effectiveStatus(status, grpcStatus) < 500) host.success++;
    else if (status !== undefined || (cause !== undefined && cause in CHARGED)) host.error++;
    if (timedOut) host.timeout++;
    if (cause === "timeout") cluster.timeouts++;
    if (cause === "per_try_timeout") cluster.perTryTimeouts++;

    if (retry === "exhausted") cluster.retriesSpent++;
    if (retry === "budget_spent") cluster.retryOverflows++;
    if (retry === "retried" || kind === "hedge") cluster.retries++;
    if (status !== undefined && !isFinal) cluster.retriedCodes.of(status).count++;
  }

  /** One verdict for each filter: that of the last of its buckets to be asked, unless an earlier one refused. */
  #limited(verdicts: readonly LimitVerdict[]): void {
    let filter = "";
    let verdict: LimitVerdict["result"] | undefined;
    for (const { limit, result } of verdicts) {
      if (verdict !== undefined && filterOf(limit) !== filter) {
        this.limits.of(filter)[verdict]++;
        verdict = undefined;
      }
      filter = filterOf(limit);
      if (verdict === undefined || result !== "admitted") verdict = result;
    }
    if (verdict !== undefined) this.limits.of(filter)[verdict]++;
  }

  /** Hosts come and go with DNS, so each newcomer may first clear out those that have gone. */
  #newHost(name: string, label: string): ReturnType<ClusterTally["hosts"]["of"]> {
    const { hosts } = this.clusters.of(name);
    const current = [...this.#upstreams].find((upstream) => upstream.name === name)?.hosts ?? [];
    if (hosts.size > 2 * current.length) hosts.keepOnly(current.map((host) => host.label));
    return hosts.of(label);
  }

  #forgetAllBut({ listeners, upstreams, routes }: Config): void {
    this.listeners.keepOnly(listeners.map(({ name }) => name));
    this.clusters.keepOnly(Object.keys(upstreams));
    this.limits.keepOnly(
      routes.flatMap(({ rate_limit }) => rate_limit.map(({ name }) => filterOf(name ?? ""))),
    );
  }
}
