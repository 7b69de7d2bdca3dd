/** Envoy's most used statistics, under both of their names: dotted for /stats, and with labels for Prometheus. */
import type { Control } from "../../admin/control.ts";
import { DETECTORS } from "../../core/evidence.ts";
import type { Labels } from "../../telemetry/metrics/family.ts";
import type { Upstream } from "../../upstream/upstream.ts";
import { Distribution } from "./distribution.ts";
import { type ClusterTally, type Counts, filterOf, type Tallies } from "./tallies.ts";

const DAY_MS = 86_400_000;
/** What Envoy reports when it has no certificate. */
const NO_EXPIRY = 2 ** 32 - 1;

export interface Stat {
  readonly type: "counter" | "gauge" | "histogram";
  readonly name: string;
  readonly family: string;
  readonly labels: Labels;
  readonly value: number | Distribution;
}

type Values = Readonly<Record<string, number | boolean | Distribution>>;

/** The statistics of one cluster, listener or the like. */
class Scope {
  readonly #name: string;
  readonly #family: string;
  readonly #labels: Labels;

  constructor(name: string, family: string, labels: Labels = {}) {
    this.#name = name.replaceAll(":", "_");
    this.#family = family;
    this.#labels = labels;
  }

  *all(type: Stat["type"], values: Values): Generator<Stat> {
    for (const [key, value] of Object.entries(values))
      yield this.#stat(type, key, key, value instanceof Distribution ? value : Number(value));
  }

  /** `STEM_completed`, `STEM_5xx` and, if `exact`, `STEM_503`. */
  *codes(stem: string, codes: readonly Counts<number>[], exact: boolean): Generator<Stat> {
    const classes = new Map(exact ? [] : ["1", "2", "3", "4", "5"].map((digit) => [digit, 0]));
    let completed = 0;
    for (const [code, { count }] of codes.flatMap((table) => [...table])) {
      const digit = String(code).charAt(0);
      classes.set(digit, (classes.get(digit) ?? 0) + count);
      completed += count;
      if (exact)
        yield this.#stat("counter", `${stem}_${code}`, stem, count, { envoy_response_code: String(code) });
    }
    for (const [digit, count] of classes)
      yield this.#stat("counter", `${stem}_${digit}xx`, `${stem}_xx`, count, {
        envoy_response_code_class: digit,
      });
    yield* this.all("counter", { [`${stem}_completed`]: completed });
  }

  #stat(type: Stat["type"], key: string, family: string, value: Stat["value"], labels?: Labels): Stat {
    return {
      type,
      name: `${this.#name}.${key}`,
      family: `envoy_${this.#family}_${family.replaceAll(".", "_")}`,
      labels: { ...labels, ...this.#labels },
      value,
    };
  }
}

function sum<Item>(items: Iterable<Item>, amount: (item: Item) => number): number {
  return [...items].reduce((total, item) => total + amount(item), 0);
}

function* clusterStats(upstream: Upstream, tally: ClusterTally): Generator<Stat> {
  const { name, config, hosts, connections, counts, checks, inFlight, pending } = upstream;
  const scope = new Scope(`cluster.${name}`, "cluster", { envoy_cluster_name: name });
  yield* scope.codes("upstream_rq", [tally.codes], true);
  if (tally.retriedCodes.size > 0) yield* scope.codes("retry.upstream_rq", [tally.retriedCodes], true);
  yield* scope.all("counter", {
    upstream_rq_total: tally.sent,
    upstream_rq_timeout: tally.timeouts,
    upstream_rq_per_try_timeout: tally.perTryTimeouts,
    upstream_rq_retry: tally.retries,
    upstream_rq_retry_success: tally.retrySuccesses,
    upstream_rq_retry_overflow: tally.retryOverflows,
    upstream_rq_retry_limit_exceeded: tally.retriesSpent,
    upstream_rq_active_overflow: counts.overActive,
    upstream_rq_pending_overflow: counts.overPending,
    upstream_cx_total: connections.total,
    upstream_cx_connect_fail: connections.failed,
    upstream_cx_connect_timeout: connections.timedOut,
    upstream_cx_none_healthy: tally.noHost,
    upstream_cx_overflow: counts.queued,
    lb_healthy_panic: counts.panicPicks,
  });
  yield* scope.all("gauge", {
    upstream_rq_active: inFlight,
    upstream_rq_pending_active: pending,
    upstream_cx_active: connections.active,
    membership_total: hosts.length,
    membership_healthy: upstream.available.length,
    "circuit_breakers.default.cx_open": connections.active >= (config.max_connections ?? Infinity),
    "circuit_breakers.default.rq_open": inFlight >= config.max_requests,
    "circuit_breakers.default.rq_pending_open": pending >= config.max_pending,
    "circuit_breakers.default.rq_retry_open": upstream.budget.remaining() < 1,
  });
  yield* scope.all("histogram", { upstream_rq_time: tally.time });

  if (config.health_check) {
    yield* scope.all("counter", {
      "health_check.attempt": checks.passed + checks.failed,
      "health_check.success": checks.passed,
      "health_check.failure": checks.failed,
    });
    yield* scope.all("gauge", {
      "health_check.healthy": sum(hosts, ({ health }) => Number(health.state === "healthy")),
    });
  }
  if (config.outlier) {
    const stem = "outlier_detection.ejections";
    yield* scope.all("counter", {
      ...Object.fromEntries(
        DETECTORS.map((reason) => [`${stem}_enforced_${reason}`, tally.ejections.of(reason).count]),
      ),
      [`${stem}_enforced_total`]: sum(tally.ejections.values(), ({ count }) => count),
      [`${stem}_overflow`]: tally.ejectionsBlocked,
    });
    yield* scope.all("gauge", {
      [`${stem}_active`]: sum(hosts, ({ outlier }) => Number(outlier.ejection !== undefined)),
    });
  }
}

/** Listeners that share a `stat_prefix` are added up, as in Envoy. */
function* managerStats({ config, listeners, services }: Control, tallies: Tallies): Generator<Stat> {
  const prefixes = new Map(config.listeners.map(({ name, envoy }) => [name, envoy?.stat_prefix ?? name]));
  const running = [...services.records.inFlight].map(({ exchange }) => prefixes.get(exchange.listener));
  for (const prefix of new Set(prefixes.values())) {
    const names = [...prefixes.keys()].filter((name) => prefixes.get(name) === prefix);
    const ports = listeners.filter(({ name }) => names.includes(name));
    const parts = names.map((name) => tallies.listeners.of(name));
    const active = sum(running, (other) => Number(other === prefix));
    const scope = new Scope(`http.${prefix}`, "http", { envoy_http_conn_manager_prefix: prefix });
    yield* scope.codes(
      "downstream_rq",
      parts.map(({ codes }) => codes),
      false,
    );
    yield* scope.all("counter", {
      downstream_rq_total: active + sum(parts, ({ ended }) => ended),
      downstream_rq_idle_timeout: sum(parts, ({ timeouts }) => timeouts),
      downstream_cx_total: sum(ports, ({ accepted }) => accepted),
    });
    yield* scope.all("gauge", {
      downstream_rq_active: active,
      downstream_cx_active: sum(ports, ({ connections }) => connections),
    });
    yield* scope.all("histogram", { downstream_rq_time: parts.map(({ time }) => time).reduce(merged) });
  }
}

function merged(a: Distribution, b: Distribution): Distribution {
  const both = new Distribution(a.bounds);
  both.sum = a.sum + b.sum;
  for (const [bucket, count] of a.counts.entries()) both.counts[bucket] = count + (b.counts[bucket] ?? 0);
  return both;
}

function* listenerStats({ listeners }: Control): Generator<Stat> {
  for (const { url, accepted, refused, connections } of listeners) {
    const address = url.replace(/^\w+:\/\//, "").replaceAll(":", "_");
    const scope = new Scope(`listener.${address}`, "listener", { envoy_listener_address: address });
    yield* scope.all("counter", { downstream_cx_total: accepted, downstream_cx_overflow: refused });
    yield* scope.all("gauge", { downstream_cx_active: connections });
  }
}

function* limitStats({ services }: Control, tallies: Tallies): Generator<Stat> {
  for (const prefix of new Set([...services.limiters].map(({ name }) => filterOf(name)))) {
    const { admitted, refused, would_refuse } = tallies.limits.of(prefix);
    const labels = { envoy_local_http_ratelimit_prefix: prefix };
    yield* new Scope(`${prefix}.http_local_rate_limit`, "http_local_rate_limit", labels).all("counter", {
      enabled: admitted + refused + would_refuse,
      ok: admitted,
      rate_limited: refused + would_refuse,
      enforced: refused,
    });
  }
}

function* serverStats({ ready, startedAt, listeners, services, config }: Control): Generator<Stat> {
  const now = services.clock.wall();
  const { heapUsed, heapTotal } = process.memoryUsage();
  const expiry = Math.min(...listeners.map(({ settings }) => settings.protocols.tls?.expiresAt ?? Infinity));
  yield* new Scope("server", "server").all("gauge", {
    live: ready,
    uptime: Math.floor((now - startedAt) / 1000),
    concurrency: 1,
    total_connections: sum(listeners, ({ connections }) => connections),
    memory_allocated: heapUsed,
    memory_heap_size: heapTotal,
    days_until_first_cert_expiring: Math.min(NO_EXPIRY, Math.max(0, Math.floor((expiry - now) / DAY_MS))),
  });
  yield* new Scope("cluster_manager", "cluster_manager").all("gauge", {
    active_clusters: Object.keys(config.upstreams).length,
  });
}

export function* stats(gateway: Control, tallies: Tallies): Generator<Stat> {
  for (const upstream of gateway.services.upstreams)
    yield* clusterStats(upstream, tallies.clusters.of(upstream.name));
  yield* managerStats(gateway, tallies);
  yield* listenerStats(gateway);
  yield* limitStats(gateway, tallies);
  yield* serverStats(gateway);
}
