/** Events in words, shared by the log, the webhook, the console and the demo. */

import type { Change } from "../core/events.ts";
import type { Evidence } from "../core/evidence.ts";
import { formatDuration } from "../core/text.ts";

export type Severity = "info" | "warn" | "error";

const SEVERITY: Partial<Record<Change["type"], Severity>> = {
  host_ejected: "warn",
  ejection_blocked: "warn",
  host_unhealthy: "warn",
  dns_failed: "warn",
  limit_store_down: "warn",
  token_failed: "warn",
  export_failed: "warn",
  variable_ignored: "warn",
  config_rejected: "error",
  fault: "error",
};

export function severityOf({ type }: Change): Severity {
  return SEVERITY[type] ?? "info";
}

export function explainEvidence(
  reason: string,
  { observed, threshold, requests, failures }: Evidence,
): string {
  const latest = failures.map((failure) => (failure === "local_failure" ? "no reply" : failure)).join(", ");
  if (reason === "probe_failed") return `its probe failed (${latest})`;
  if (requests === undefined) return `${observed} failure${observed === 1 ? "" : "s"} in a row (${latest})`;
  const measure = reason.endsWith("success_rate") ? "succeeded" : "failed";
  return `${observed.toFixed(1)}% of ${requests} requests ${measure}, against a threshold of ${threshold.toFixed(1)}%`;
}

export function narrate(event: Change): string {
  const host = "host" in event ? `${event.host} of ${event.upstream}` : "";
  switch (event.type) {
    case "host_ejected":
      return `${host} is ejected for ${formatDuration(event.duration_ms)}: ${explainEvidence(event.reason, event.evidence)}`;
    case "ejection_blocked":
      return (
        `${host} stays in after ${explainEvidence(event.reason, event.evidence)}: ` +
        `${event.ejected} of ${event.hosts} hosts are out, and max_ejection_percent is ${event.max_ejection_percent}`
      );
    case "host_probing":
      return `${host} gets one request as a probe`;
    case "probe_abandoned":
      return `the probe of ${host} gave no verdict; the next request probes it`;
    case "host_restored":
      return `${host} is back: ${{ probe: "its probe succeeded", health_check: "its health check passed", config: "the cap no longer allows it out" }[event.by]}`;
    case "host_unhealthy":
      return `${host} fails its health check: ${event.error}`;
    case "host_healthy":
      return `${host} passes its health check`;
    case "dns_failed":
      return `${event.name} of ${event.upstream} did not resolve (${event.error}); any earlier addresses stay in use`;
    case "listening":
      return `listening on ${event.listeners.join(", ")}${event.admin === undefined ? "" : `; console on ${event.admin}`}`;
    case "config_reloaded":
      return `config reloaded (routes: ${event.routes}, upstreams: ${event.upstreams})`;
    case "config_rejected":
      return `config rejected, the old one keeps running: ${event.error}`;
    case "draining":
      return `draining for up to ${formatDuration(event.deadline_ms)} (requests in flight: ${event.in_flight})`;
    case "stopped":
      return event.cut_off === 0 ? "stopped" : `stopped at the deadline (requests cut off: ${event.cut_off})`;
    case "limit_store_down":
      return `the limit store is not answering (${event.error}); shared limits count locally`;
    case "limit_store_up":
      return "the limit store is answering; limits are shared";
    case "token_fetched":
      return `${event.upstream} has a new token: ${{ first: "it had none", expiring: "the old one was expiring", rejected: "the old one was rejected" }[event.reason]}`;
    case "token_failed":
      return `no token for ${event.upstream} (${event.error}); the next try is in ${formatDuration(event.retry_in_ms)}`;
    case "requests_cancelled":
      return `requests cancelled through the admin API: ${event.count}`;
    case "export_failed":
      return `${{ spans: "spans did not reach the collector", webhook: "a notice did not reach the webhook" }[event.signal]} (${event.error})`;
    case "variable_ignored":
      return `${event.name} has a value that is ignored: ${event.reason}`;
    case "fault":
      return `internal error: ${event.error}`;
  }
}
