import { explainEvidence, explainSource } from "../../telemetry/narrate.ts";
import { warmth } from "../../upstream/balancing/slow-start.ts";
import type { Host } from "../../upstream/host.ts";
import type { Upstream } from "../../upstream/upstream.ts";
import { type AdminApp, adminApp } from "../app.ts";
import type { Control } from "../control.ts";
import type { History } from "../history/history.ts";
import type { EndpointView, HostState, HostView, UpstreamView } from "../views.ts";

function stateOf({ drained, health, outlier: { ejection } }: Host): HostState {
  if (drained) return "drained";
  if (health.state !== "healthy") return health.state;
  if (ejection === undefined) return "healthy";
  return ejection.probing ? "probing" : "ejected";
}

export function upstreamsApi({ services }: Control, { tallies }: History): AdminApp {
  function hostView(upstream: Upstream, host: Host, trusted: boolean): HostView {
    const { label, endpoint, health, outlier } = host;
    const { ejection } = outlier;
    const slowness = ejection || host.drained ? undefined : outlier.slowness(services.clock.now());
    const { slow_start } = upstream.config;
    const share = slow_start ? warmth(host, slow_start, services.clock.now()) : 1;
    const { attempts, failures, total_ms } = tallies.ofHost(upstream.name, label);
    return {
      host: label,
      name: endpoint.name === endpoint.address ? undefined : endpoint.name,
      state: stateOf(host),
      weight: host.weight,
      warming_percent: share < 1 ? Math.floor(100 * share) : undefined,
      priority: host.priority,
      in_flight: host.inFlight,
      connections: host.transport.connections,
      last_minute: {
        attempts,
        failures,
        mean_ms: attempts > 0 ? Math.round((total_ms / attempts) * 100) / 100 : undefined,
      },
      ejection: ejection && {
        reason: ejection.reason,
        why: explainEvidence(ejection.reason, ejection.evidence),
        source: explainSource(ejection.evidence),
        evidence: ejection.evidence,
        probe_in_ms: Math.max(0, Math.round(ejection.until - services.clock.now())),
      },
      slow: slowness && { why: explainEvidence("slow", slowness), evidence: slowness },
      health_check: upstream.config.health_check
        ? { passed: health.passed, failed: health.failed, error: trusted ? health.error : undefined }
        : undefined,
    };
  }

  function ejectedEndpoints({ breakers }: Upstream): EndpointView[] {
    const now = services.clock.now();
    return [...breakers].flatMap(({ name, ejection }): EndpointView[] => {
      if (ejection === undefined) return [];
      const { reason, evidence, until, heldUntil } = ejection;
      const why = explainEvidence(reason, evidence);
      const probe_in_ms = Math.max(0, Math.round(until - now));
      return [
        {
          ...name,
          state: heldUntil > now ? "probing" : "ejected",
          ejection: { reason, why, source: explainSource(evidence), evidence, probe_in_ms },
        },
      ];
    });
  }

  return adminApp().get("/api/upstreams", (c) => {
    const upstreams = [...services.upstreams].map(
      (upstream): UpstreamView => ({
        name: upstream.name,
        balance: upstream.config.balance,
        available: upstream.available.length,
        panicking: upstream.panicking,
        in_flight: upstream.inFlight,
        pending: upstream.pending,
        retry_budget: Math.floor(upstream.budget.remaining()),
        hosts: upstream.hosts.map((host) => hostView(upstream, host, c.var.distrust === undefined)),
        ejected_endpoints: ejectedEndpoints(upstream),
      }),
    );
    return c.json({ upstreams });
  });
}
