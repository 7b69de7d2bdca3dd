/** `lb_policy` with its options, or the `load_balancing_policy` that succeeds them. */
import { extension } from "../reader/extension.ts";
import type { Message, Part } from "../reader/message.ts";
import { TUNING } from "../reasons.ts";
import type { Runtime } from "../runtime.ts";

const POLICIES = ["ROUND_ROBIN", "LEAST_REQUEST", "RING_HASH", "RANDOM", "", "MAGLEV"] as const;
const BALANCE = new Map([
  ["ROUND_ROBIN", "round_robin"],
  ["LEAST_REQUEST", "least_request"],
  ["RING_HASH", "hash"],
  ["RANDOM", "random"],
  ["MAGLEV", "hash"],
]);

const RAMPING = ["round_robin", "least_request"];

export interface Balancing {
  balance: string | undefined;
  byLocality: boolean;
  panicThreshold: number | undefined;
  failsOnPanic: boolean;
  slowStart: Part | undefined;
}

export function balancing(cluster: Message, runtime: Runtime): Balancing {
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
  const balance = successor?.balance ?? BALANCE.get(cluster.word("lb_policy", POLICIES) ?? "");
  const ramps = RAMPING.map((policy) => {
    const options = cluster.section(`${policy}_lb_config`);
    if (!successor && policy === (balance ?? "round_robin")) return options;
    return void options.ignore("as in Envoy, it is for another lb_policy", "slow_start_config");
  });
  const options = successor?.options ?? ramps.find(Boolean);
  const panic = common.child("healthy_panic_threshold");
  return {
    balance,
    slowStart: RAMPING.includes(balance ?? "round_robin")
      ? slowStart(options?.child("slow_start_config"), runtime)
      : undefined,
    byLocality: common.child("locality_weighted_lb_config") !== undefined || successor?.byLocality === true,
    panicThreshold: panic && Math.floor(panic.number("value") ?? 0),
    failsOnPanic: zones.flag("fail_traffic_on_panic") ?? false,
  };
}

function typedPolicy(
  cluster: Message,
): { balance: string; byLocality: boolean; options: Message } | undefined {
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
  return { balance, options: config, byLocality: holder.child("locality_weighted_lb_config") !== undefined };
}

function slowStart(config: Message | undefined, runtime: Runtime): Part | undefined {
  if (config === undefined) return undefined;
  const least = config.named("SlowStartConfig").child("min_weight_percent");
  const settings = config.yields({
    window: config.duration("slow_start_window") ?? "0",
    min_percent: least && (least.number("value") ?? 0),
    aggression: runtime.number(config.child("aggression")),
  });
  return settings.window === "0" ? undefined : settings;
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
