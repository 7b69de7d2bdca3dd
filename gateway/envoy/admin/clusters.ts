/** /clusters, as text and as JSON. */

import type { Host } from "../../upstream/host.ts";
import type { Upstream } from "../../upstream/upstream.ts";
import type { Tallies } from "./tallies.ts";

function statsOf({ name }: Upstream, host: Host, tallies: Tallies): [name: string, value: number][] {
  const requests = tallies.clusters.of(name).hosts.get(host.label);
  return Object.entries({
    cx_active: host.connections.active,
    cx_connect_fail: host.connections.failed,
    cx_total: host.connections.total,
    rq_active: host.inFlight,
    rq_error: requests?.error ?? 0,
    rq_success: requests?.success ?? 0,
    rq_timeout: requests?.timeout ?? 0,
    rq_total: requests?.total ?? 0,
  });
}

function limitsOf({ config }: Upstream): [name: string, value: number][] {
  return Object.entries({
    max_connections: config.max_connections,
    max_pending_requests: config.max_pending,
    max_requests: config.max_requests,
    max_retries: config.concurrent_retries?.floor,
  }).filter((limit): limit is [string, number] => limit[1] !== undefined);
}

function troubleOf({ health, outlier }: Host): { unhealthy: boolean; ejected: boolean } {
  return { unhealthy: health.state !== "healthy", ejected: outlier.ejection !== undefined };
}

function hostnameOf({ endpoint }: Host): string {
  return endpoint.name === endpoint.address ? "" : endpoint.name;
}

export function clustersText(upstreams: Iterable<Upstream>, tallies: Tallies): string {
  const rows = [...upstreams].flatMap((upstream) => [
    [upstream.name, "observability_name", upstream.name],
    ...limitsOf(upstream).map((limit) => [upstream.name, "default_priority", ...limit]),
    [upstream.name, "added_via_api", false],
    ...upstream.hosts.flatMap((host) => {
      const { unhealthy, ejected } = troubleOf(host);
      const flags = `${unhealthy ? "/failed_active_hc" : ""}${ejected ? "/failed_outlier_check" : ""}`;
      return [
        ...statsOf(upstream, host, tallies),
        ["hostname", hostnameOf(host)],
        ["health_flags", flags || "healthy"],
        ["weight", host.weight],
        ["priority", host.priority],
      ].map((fact) => [upstream.name, host.label, ...fact]);
    }),
  ]);
  return rows.map((row) => `${row.join("::")}\n`).join("");
}

/** As protobuf writes JSON: large integers are text, and what is zero, false or empty is left out. */
export function clustersJson(upstreams: Iterable<Upstream>, tallies: Tallies): object {
  const hostStatus = (upstream: Upstream, host: Host): object => ({
    address: host.endpoint.path
      ? { pipe: { path: host.endpoint.path } }
      : { socket_address: { address: host.endpoint.address, port_value: host.endpoint.port } },
    stats: statsOf(upstream, host, tallies).map(([name, value]) => ({
      type: name.endsWith("_active") ? "GAUGE" : undefined,
      value: value === 0 ? undefined : String(value),
      name,
    })),
    health_status: {
      failed_active_health_check: troubleOf(host).unhealthy || undefined,
      failed_outlier_check: troubleOf(host).ejected || undefined,
      eds_health_status: "HEALTHY",
    },
    weight: host.weight,
    hostname: hostnameOf(host) || undefined,
    priority: host.priority || undefined,
  });
  return {
    cluster_statuses: [...upstreams].map((upstream) => ({
      name: upstream.name,
      host_statuses: upstream.hosts.map((host) => hostStatus(upstream, host)),
      circuit_breakers: { thresholds: [Object.fromEntries(limitsOf(upstream))] },
      observability_name: upstream.name,
    })),
  };
}
