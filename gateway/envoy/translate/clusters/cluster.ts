/** A cluster becomes an upstream. Envoy's defaults are written out wherever they can act and weir's differ. */
import type { Context } from "../context.ts";
import { typed } from "../reader/extension.ts";
import type { Message, Part } from "../reader/message.ts";
import { LABEL, STATISTICS, TUNING } from "../reasons.ts";
import { upstreamTls } from "../tls.ts";
import { balancing } from "./balancing.ts";
import { hostsOf } from "./endpoints.ts";
import { healthCheck } from "./health-check.ts";
import { outlier } from "./outlier.ts";
import { protocolOf } from "./protocol.ts";

const FAMILIES = { AUTO: "prefer_v6", V4_ONLY: "v4", V6_ONLY: "v6", V4_PREFERRED: "prefer_v4", ALL: "all" };
const DEFAULT_PANIC_THRESHOLD = 50;

export function upstream(cluster: Message, name: string, context: Context): Part {
  cluster.ignore(LABEL, "metadata");
  cluster.ignore(STATISTICS, "alt_stat_name", "track_cluster_stats", "track_timeout_budgets");
  cluster.ignore(
    TUNING,
    "per_connection_buffer_limit_bytes",
    "upstream_connection_options",
    "preconnect_policy",
  );
  cluster.ignore(TUNING, "wait_for_warm_on_init", "cleanup_interval", "ignore_health_on_host_removal");
  cluster.ignore(TUNING, "close_connections_on_host_health_failure", "use_tcp_for_dns_lookups");
  cluster.onlyOff("connection_pool_per_downstream_connection");

  const dns = discovery(cluster);
  const tls = upstreamTls(cluster, context);
  const { balance, byLocality, panicThreshold, failsOnPanic, slowStart } = balancing(
    cluster,
    context.runtime,
  );
  const { hosts, spillFactor } = hostsOf(cluster, {
    names: dns !== undefined,
    tls: tls !== undefined,
    byLocality,
  });
  const ejection = outlier(cluster, dns && !dns.logical ? Infinity : hosts.length);
  const check = healthCheck(cluster, name);
  const protocol = protocolOf(cluster);

  // Whoever lets every host be ejected means to fail fast, which a panic would undo.
  const failsFast = panicThreshold === undefined && ejection?.max_ejection_percent === 100 && !failsOnPanic;
  if (failsFast) {
    const difference =
      "with every host ejected weir answers 503 at once, where Envoy would panic and keep sending";
    cluster.section("outlier_detection").note("max_ejection_percent", difference);
  }
  const threshold = failsFast ? 0 : (panicThreshold ?? DEFAULT_PANIC_THRESHOLD);
  const panics = threshold > 0 && ((ejection ?? check) !== undefined || hosts.length === 0);
  const spills = hosts.some(({ priority }) => priority) || (panics && threshold * spillFactor > 100);

  return cluster.yields({
    hosts,
    balance,
    hash_by: balance === "hash" ? "none" : undefined,
    slow_start: slowStart,
    spill_factor: spills ? spillFactor : undefined,
    panic: panics ? { threshold, fail: failsOnPanic } : undefined,
    ...protocol,
    tls,
    connect_timeout: cluster.duration("connect_timeout"),
    ...circuitBreakers(cluster, protocol.protocol === "http2"),
    dns,
    outlier: ejection ?? false,
    health_check: check,
  });
}

/** The `dns` section; none for a static cluster. */
function discovery(cluster: Message): Part | undefined {
  const type =
    cluster.word("type", ["STATIC", "STRICT_DNS", "LOGICAL_DNS", "EDS", "ORIGINAL_DST"]) ?? "STATIC";
  const custom = cluster.oneOf("type", "cluster_type").child("cluster_type");
  cluster.forbid("weir does not speak xDS", "eds_cluster_config");
  if (type === "EDS" || type === "ORIGINAL_DST") {
    cluster.refuse("type", `weir has STATIC, STRICT_DNS and LOGICAL_DNS clusters, but not ${type}`);
  }
  const own = dnsSettings(cluster);
  if (custom === undefined)
    return type === "STATIC" ? undefined : { ...own, logical: type === "LOGICAL_DNS" };

  const found = typed(custom.section("typed_config"), custom.text("name") ?? "", custom);
  if (found.type !== "DnsCluster") return found.refuse();
  const logical = found.config.flag("all_addresses_in_single_endpoint") || found.name.endsWith("logical_dns");
  return { ...dnsSettings(found.config, ["", "AUTO", "V4_ONLY", "V6_ONLY", "V4_PREFERRED", "ALL"]), logical };
}

function dnsSettings(
  message: Message,
  families: readonly (keyof typeof FAMILIES | "")[] = ["AUTO", "V4_ONLY", "V6_ONLY", "V4_PREFERRED", "ALL"],
): Part {
  message.ignore(
    "weir looks names up at dns_refresh_rate",
    "respect_dns_ttl",
    "dns_jitter",
    "dns_failure_refresh_rate",
  );
  message.forbid(
    "weir uses the system's resolver",
    "dns_resolvers",
    "dns_resolution_config",
    "typed_dns_resolver_config",
  );
  return {
    refresh: message.duration("dns_refresh_rate"),
    family: FAMILIES[message.word("dns_lookup_family", families) || "AUTO"],
  };
}

function circuitBreakers(cluster: Message, multiplexes: boolean): Part {
  const all = cluster.section("circuit_breakers").children("thresholds");
  const limits = all.find((each) => each.word("priority", ["DEFAULT", "HIGH"]) !== "HIGH");
  for (const other of all.filter((each) => each !== limits)) {
    other.note(undefined, "ignored: only the first thresholds of priority DEFAULT apply");
    other.settle();
  }
  limits?.named("CircuitBreakers.Thresholds").ignore(STATISTICS, "track_remaining");
  limits?.ignore(TUNING, "max_connection_pools");
  const connections = capped(limits?.count("max_connections"));
  const budget = limits?.child("retry_budget");
  if (budget) limits?.ignore("retry_budget takes its place", "max_retries");
  return {
    max_requests: capped(limits?.count("max_requests")),
    // Envoy lets an empty pool open one connection whatever the limit.
    max_connections: multiplexes ? undefined : Math.max(1, connections ?? 1024),
    // Envoy's queue has no timer of its own, which matters once the limit is low enough to be met.
    pending_timeout: connections === undefined || multiplexes ? undefined : "24d",
    max_pending: capped(limits?.count("max_pending_requests")),
    concurrent_retries: budget
      ? {
          floor: capped(budget.count("min_retry_concurrency")) ?? 3,
          percent: budget.has("budget_percent")
            ? (budget.section("budget_percent").number("value") ?? 0)
            : 20,
        }
      : { floor: capped(limits?.count("max_retries")) ?? 3 },
  };
}

/** The largest 32-bit number is a common way to say "no limit". */
function capped(count: number | undefined): number | undefined {
  return count && Math.min(count, 1_000_000_000);
}
