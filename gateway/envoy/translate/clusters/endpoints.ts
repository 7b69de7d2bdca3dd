/** A cluster's `load_assignment`, as a flat list of hosts. */
import { formatAddress } from "../../../config/schema/addresses.ts";
import { socketAddress } from "../address.ts";
import type { Message, Part } from "../reader/message.ts";
import { LABEL } from "../reasons.ts";

const STATUSES = ["UNKNOWN", "HEALTHY", "UNHEALTHY", "DRAINING", "TIMEOUT", "DEGRADED"] as const;
const MAX_WEIGHT = 1_000_000;

interface Options {
  names: boolean;
  tls: boolean;
  byLocality: boolean;
}

export function hostsOf(cluster: Message, options: Options): { hosts: Part[]; spillFactor: number } {
  const assignment = cluster.section("load_assignment");
  // Envoy demands this name, and in a static file never looks at it.
  assignment.text("cluster_name");
  const localities = assignment.children("endpoints").map((locality) => {
    locality.named("LocalityLbEndpoints").ignore(LABEL, "locality", "metadata");
    const priority = locality.count("priority");
    const hosts = locality.children("lb_endpoints").map((endpoint) => host(endpoint, priority, options));
    return { locality, hosts, weight: locality.count("load_balancing_weight") };
  });

  for (const { locality, hosts, weight } of localities) {
    if (!options.byLocality) {
      if (weight)
        locality.note("load_balancing_weight", "ignored, as in Envoy: it needs locality_weighted_lb_config");
      continue;
    }
    if (!weight) locality.refuse(undefined, "needs a load_balancing_weight, or Envoy sends it nothing");
    const total = hosts.reduce((sum, each) => sum + Number(each.weight), 0);
    for (const each of hosts) each.weight = ((weight ?? 1) * Number(each.weight)) / total;
  }
  const hosts = localities.flatMap((each) => each.hosts);
  makeWeightsWhole(hosts);
  return { hosts, spillFactor: (assignment.section("policy").count("overprovisioning_factor") ?? 140) / 100 };
}

function host(holder: Message, priority: number | undefined, { names, tls }: Options): Part {
  holder.named("LbEndpoint").ignore(LABEL, "metadata");
  const status = holder.word("health_status", STATUSES) ?? "UNKNOWN";
  if (status !== "UNKNOWN" && status !== "HEALTHY") {
    holder.refuse("health_status", `weir cannot hold a host in the state ${status}; remove the endpoint`);
  }
  const endpoint = holder.require("endpoint").section("endpoint").named("Endpoint");
  const address = socketAddress(endpoint, { names });
  const pipe = endpoint.section("address").child("pipe");
  pipe?.ignore("only a listener sets permissions", "mode");
  if (tls) pipe?.refuse(undefined, "weir speaks no TLS over a Unix socket");
  const healthPort = endpoint.section("health_check_config").count("port_value");
  const hostname = endpoint.text("hostname");
  const weight = holder.count("load_balancing_weight") ?? 1;
  // In weir's own files, 0 would drain the host.
  if (weight === 0) holder.refuse("load_balancing_weight", "must be at least 1, as in Envoy");
  return holder.yields({
    address: `${tls && !pipe ? "https://" : ""}${formatAddress(address)}`,
    weight,
    priority,
    hostname: hostname === address.host ? undefined : hostname,
    health_port: healthPort === address.port ? undefined : healthPort || undefined,
  });
}

/** Keeps the proportions: exactly with a small factor if there is one, and else to a millionth. */
function makeWeightsWhole(hosts: Part[]): void {
  const weights = hosts.map(({ weight }) => Number(weight));
  if (weights.every((weight) => Number.isInteger(weight) && weight <= MAX_WEIGHT)) return;
  const largestFactor = MAX_WEIGHT / weights.reduce((a, b) => Math.max(a, b), 1);
  const isWhole = (value: number): boolean => Math.abs(value - Math.round(value)) < 1e-9;
  const small = Array.from({ length: Math.min(1000, largestFactor) }, (_, index) => index + 1);
  const factor = small.find((each) => weights.every((weight) => isWhole(weight * each))) ?? largestFactor;
  for (const each of hosts) each.weight &&= Math.max(1, Math.round(Number(each.weight) * factor));
}
