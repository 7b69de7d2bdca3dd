/** The state of upstreams and their hosts. */
import type { Config } from "../../config/schema/index.ts";
import type { OutlierConfig } from "../../config/schema/outlier.ts";
import type { Events } from "../../core/events.ts";
import type { Host } from "../../upstream/host.ts";
import type { Upstreams } from "../../upstream/upstreams.ts";
import type { Metrics } from "./registry.ts";

/** Above 0 is trouble, and the highest among replicas is the worst. Maintenance is no trouble. */
function stateOf({ drained, outlier: { ejection }, health }: Host): number {
  if (drained) return -1;
  if (health.state !== "healthy") return 3;
  if (ejection === undefined) return 0;
  return ejection.probing ? 1 : 2;
}

/** The reasons for which this config can eject. */
function reasonsOf(outlier: OutlierConfig | null): string[] {
  if (outlier === null) return [];
  const streaks = (
    ["consecutive_5xx", "consecutive_gateway_failure", "consecutive_local_origin_failure"] as const
  ).filter((reason) => outlier[reason] > 0);
  const rates = (["success_rate", "failure_percentage"] as const).filter(
    (reason) => outlier[reason] !== null,
  );
  return [
    ...streaks,
    ...rates,
    ...(outlier.slow ? ["slow"] : []),
    ...(outlier.split_local_origin ? rates.map((reason) => `local_origin_${reason}`) : []),
    "probe_failed",
  ];
}

/** Whether a client's request can go to an upstream. A mirror's copy does not count. */
function servesClients({ routes }: Config): (upstream: string) => boolean {
  if (routes.some(({ upstream_header }) => upstream_header !== undefined)) return () => true;
  const users = routes.flatMap((route) => [route, ...(route.split ?? []), ...route.fallback]);
  const names = new Set(users.map(({ upstream }) => upstream));
  return (upstream) => names.has(upstream);
}

export function observeUpstreams(metrics: Metrics, events: Events, upstreams: Upstreams): void {
  const ejections = metrics.counter("ejections_total", "Ejections, by the detector that tripped.", [
    "upstream",
    "host",
    "reason",
  ]);
  const blocked = metrics.counter(
    "ejections_blocked_total",
    "Ejections that max_ejection_percent did not allow.",
    ["upstream", "host"],
  );
  const ejected = metrics.gauge("host_ejected", "1 from a host's ejection until it is restored.", [
    "upstream",
    "host",
  ]);
  const state = metrics.gauge(
    "host_state",
    "0 in service, 1 being probed, 2 ejected, 3 failing its health check, -1 drained.",
    ["upstream", "host"],
  );
  const hosts = metrics.gauge("upstream_hosts", "Hosts that an upstream has.", ["upstream"]);
  const available = metrics.gauge(
    "upstream_hosts_available",
    "Hosts that are neither drained, ejected nor failing a health check.",
    ["upstream"],
  );
  const serving = metrics.gauge(
    "upstream_serves_clients",
    "0 if routes send an upstream only mirror copies, or nothing.",
    ["upstream"],
  );
  const inFlight = metrics.gauge("upstream_requests_in_flight", "Attempts that have not ended.", [
    "upstream",
  ]);
  const connections = metrics.gauge("upstream_connections", "Open connections to an upstream's hosts.", [
    "upstream",
  ]);
  const budget = metrics.gauge("retry_budget_remaining", "Retries that the budget would allow now.", [
    "upstream",
  ]);
  const pending = metrics.gauge(
    "upstream_requests_pending",
    "Requests that wait for a connection or a first health check.",
    ["upstream"],
  );
  const panicking = metrics.gauge("upstream_panicking", "1 while a priority is below its panic threshold.", [
    "upstream",
  ]);
  const checks = metrics.counter("health_checks_total", "Active checks of a host.", [
    "upstream",
    "host",
    "result",
  ]);
  const lookups = metrics.counter("dns_lookups_total", "Look-ups of host names.", ["upstream", "result"]);

  events.subscribe((event) => {
    if (event.type === "host_ejected") ejections.of(event.upstream, event.host, event.reason).value++;
    if (event.type === "ejection_blocked") blocked.of(event.upstream, event.host).value++;
  });

  metrics.collect((config) => {
    checks.retain(({ upstream = "" }) => config.upstreams[upstream]?.health_check !== undefined);
    const serves = servesClients(config);
    for (const upstream of upstreams) {
      const { name } = upstream;
      const reasons = reasonsOf(upstream.config.outlier);
      hosts.of(name).value = upstream.hosts.length;
      available.of(name).value = upstream.available.length;
      serving.of(name).value = Number(serves(name));
      inFlight.of(name).value = upstream.inFlight;
      pending.of(name).value = upstream.pending;
      panicking.of(name).value = Number(upstream.panicking);
      connections.of(name).value = upstream.connections.active;
      budget.of(name).value = upstream.budget.remaining();
      for (const [result, count] of Object.entries(upstream.membership.lookups))
        lookups.of(name, result).value = count;
      for (const host of upstream.hosts) {
        ejected.of(name, host.label).value = Number(host.outlier.ejection !== undefined && !host.drained);
        state.of(name, host.label).value = stateOf(host);
        blocked.of(name, host.label);
        for (const reason of reasons) ejections.of(name, host.label, reason);
        if (upstream.config.health_check === undefined) continue;
        checks.of(name, host.label, "passed").value = host.health.passed;
        checks.of(name, host.label, "failed").value = host.health.failed;
      }
    }
  });
}
