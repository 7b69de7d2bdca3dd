/** What outlier detection has found beyond a count of ejections: causes, slow hosts and failing endpoints. */
import type { Clock } from "../../core/clock.ts";
import type { Upstreams } from "../../upstream/upstreams.ts";
import type { Metrics } from "./registry.ts";

const ENDPOINT = ["upstream", "route", "method", "endpoint"];

export function observeSuspects(metrics: Metrics, upstreams: Upstreams, clock: Clock): void {
  const causes = metrics.gauge("host_ejection_cause", "1 for what was behind a host's latest ejection.", [
    "upstream",
    "host",
    "cause",
  ]);
  const slow = metrics.gauge(
    "host_slow",
    "1 while a host is far slower than its peers, or is out for that.",
    ["upstream", "host"],
  );
  const ejections = metrics.counter(
    "endpoint_ejections_total",
    "Ejections of an endpoint. A series ends after five minutes without a failure.",
    ENDPOINT,
  );
  const ejected = metrics.gauge(
    "endpoint_ejected",
    "1 from an endpoint's ejection until it is restored.",
    ENDPOINT,
  );

  metrics.collect(() => {
    // Strangers choose paths, so these series last only as long as the breakers, which are bounded.
    for (const family of [causes, slow, ejections, ejected]) family.clear();
    const now = clock.now();
    for (const { name, hosts, breakers } of upstreams) {
      for (const { label, outlier, drained } of hosts) {
        if (outlier.lastCause !== undefined) causes.of(name, label, outlier.lastCause).value = 1;
        if (hosts.length > 1)
          slow.of(name, label).value = Number(!drained && outlier.slowness(now) !== undefined);
      }
      for (const breaker of breakers) {
        if (breaker.ejections === 0) continue;
        const labels = [name, breaker.name.route, breaker.name.method, breaker.name.endpoint];
        ejections.of(...labels).value += breaker.ejections;
        ejected.of(...labels).value ||= Number(breaker.ejection !== undefined);
      }
    }
  });
}
