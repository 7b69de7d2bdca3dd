/** `lb_policy` with its options, or the `load_balancing_policy` that succeeds them. */
import { extension } from "../reader/extension.ts";
import type { Message } from "../reader/message.ts";
import { TUNING } from "../reasons.ts";

const POLICIES = ["ROUND_ROBIN", "LEAST_REQUEST", "RING_HASH", "RANDOM", "", "MAGLEV"] as const;
const BALANCE = new Map([
  ["ROUND_ROBIN", "round_robin"],
  ["LEAST_REQUEST", "least_request"],
  ["RING_HASH", "hash"],
  ["RANDOM", "random"],
  ["MAGLEV", "hash"],
]);

export interface Balancing {
  balance: string | undefined;
  byLocality: boolean;
  panicThreshold: number | undefined;
  failsOnPanic: boolean;
}

export function balancing(cluster: Message): Balancing {
  const common = cluster.section("common_lb_config").named("CommonLbConfig");
  common.ignore(
    TUNING,
    "update_merge_window",
    "ignore_new_hosts_until_first_hc",
    "close_connections_on_host_set_change",
  );
  const zones = common.section("zone_aware_lb_config");
  zones.ignore("Envoy routes by zone only with a local cluster", "routing_enabled", "min_cluster_size");
  for (const policy of ["round_robin", "least_request", "ring_hash", "maglev"]) {
    readOptions(cluster.section(`${policy}_lb_config`));
  }
  const successor = typedPolicy(cluster);
  if (successor) cluster.ignore("load_balancing_policy takes its place", "lb_policy");
  const panic = common.child("healthy_panic_threshold");
  return {
    balance: successor?.balance ?? BALANCE.get(cluster.word("lb_policy", POLICIES) ?? ""),
    byLocality: common.child("locality_weighted_lb_config") !== undefined || successor?.byLocality === true,
    panicThreshold: panic && Math.floor(panic.number("value") ?? 0),
    failsOnPanic: zones.flag("fail_traffic_on_panic") ?? false,
  };
}

function typedPolicy(cluster: Message): Pick<Balancing, "balance" | "byLocality"> | undefined {
  const [first, ...others] = cluster.section("load_balancing_policy").children("policies");
  for (const other of others) {
    other.note(undefined, "ignored: the first policy applies");
    other.settle();
  }
  if (first === undefined) return undefined;
  const { type, config, refuse } = extension(first.section("typed_extension_config"));
  const balance = BALANCE.get(type.replace(/\B[A-Z]/g, "_$&").toUpperCase());
  if (balance === undefined) return refuse();
  readOptions(config);
  const holder = balance === "hash" ? config : config.section("locality_lb_config");
  return { balance, byLocality: holder.child("locality_weighted_lb_config") !== undefined };
}

function readOptions(options: Message): void {
  options.ignore(
    "weir compares two hosts, by active requests and weight",
    "choice_count",
    "active_request_bias",
  );
  options.ignore(
    "weir has a consistent hash of its own",
    "minimum_ring_size",
    "maximum_ring_size",
    "hash_function",
    "table_size",
  );
}
