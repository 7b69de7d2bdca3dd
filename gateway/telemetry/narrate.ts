/** Events in words, shared by the log, the webhook, the console and the demo. */

import type { Cause } from "../core/causes.ts";
import type { Change, KeyChange } from "../core/events.ts";
import type { Evidence } from "../core/evidence.ts";
import { firstFew, formatDuration } from "../core/text.ts";
import { explainWithdrawal } from "../core/withdrawal.ts";

export type Severity = "info" | "warn" | "error";

const SEVERITY: Partial<Record<Change["type"], Severity>> = {
  host_ejected: "warn",
  endpoint_ejected: "warn",
  upstream_withdrawn: "warn",
  host_slow: "warn",
  ejection_blocked: "warn",
  host_unhealthy: "warn",
  dns_failed: "warn",
  limit_store_down: "warn",
  token_failed: "warn",
  jwks_failed: "warn",
  finding_opened: "warn",
  export_failed: "warn",
  variable_ignored: "warn",
  config_rejected: "error",
  fault: "error",
};

export function severityOf({ type }: Change): Severity {
  return SEVERITY[type] ?? "info";
}

const LOCAL_FAILURES: Partial<Record<Cause, string>> = {
  connect_failure: "could not connect",
  connect_timeout: "timed out connecting",
  tls_failure: "TLS failed",
  reset: "connection reset",
  protocol_error: "not HTTP",
  per_try_timeout: "timed out",
  timeout: "timed out",
  deadline_exceeded: "timed out",
  idle_timeout: "stalled",
};

function listFailures({ failures, causes = [] }: Evidence): string {
  const words = failures.map((failure, nth) => {
    const cause = causes[nth];
    return failure === "local_failure" ? ((cause && LOCAL_FAILURES[cause]) ?? "no reply") : failure;
  });
  return (failures[0] === "local_failure" && new Set(words).size === 1 ? words.slice(0, 1) : words).join(
    ", ",
  );
}

export function explainEvidence(reason: string, evidence: Evidence): string {
  const { observed, threshold, requests, peers_ms } = evidence;
  if (peers_ms !== undefined) {
    const what = reason === "probe_failed" ? "its probe" : `${requests} replies`;
    return `${what} took ${formatDuration(observed)}, where its peers take ${formatDuration(peers_ms)}`;
  }
  const latest = listFailures(evidence);
  if (reason === "probe_failed") return `its probe failed (${latest})`;
  if (requests === undefined) return `${observed} failure${observed === 1 ? "" : "s"} in a row (${latest})`;
  const measure = reason.endsWith("success_rate") ? "succeeded" : "failed";
  return `${observed.toFixed(1)}% of ${requests} requests ${measure}, against a threshold of ${threshold.toFixed(1)}%`;
}

/** Says so if the failures were all for one endpoint, or all from one caller. */
export function explainSource({
  observed,
  requests,
  failures,
  endpoint,
  caller,
}: Evidence): string | undefined {
  const source = [endpoint && `for ${endpoint}`, caller && `from ${caller}`].filter(Boolean).join(" ");
  if (source === "") return undefined;
  const areAllKept = requests === undefined && observed <= failures.length;
  return `${areAllKept ? "all" : `the last ${failures.length} failures`} ${source}`;
}

function explain({ reason, evidence }: { reason: string; evidence: Evidence }): string {
  return [explainEvidence(reason, evidence), explainSource(evidence)].filter(Boolean).join(", ");
}

const HOST_IS_BACK = {
  probe: "its probe succeeded",
  health_check: "its health check passed",
  config: "the config no longer allows it out",
  need: "it is slow, but another host is failing",
};
const ENDPOINT_IS_BACK = {
  probe: "its probe succeeded",
  config: "per_endpoint is off",
  disuse: "no request has come to probe it",
};
const UPSTREAM_IS_BACK = {
  operator: "an operator restored it",
  hosts_changed: "its hosts have changed",
  split_changed: "the split has changed",
};

/** A change without values, as the untrusted get it, is its key alone. */
export function explainChange({ key, before, after }: KeyChange): string {
  const [from, to] = [before, after].map((value) =>
    typeof value === "string" ? value : JSON.stringify(value),
  );
  if (from === undefined) return to === undefined ? key : `${key} set to ${to}`;
  // As when a certificate is renewed, or a secret is replaced.
  if (from === to) return `${key} changed in a value that is not shown`;
  return to === undefined ? `${key} removed` : `${key} from ${from} to ${to}`;
}

export function narrate(event: Change): string {
  const host = "host" in event ? `${event.host} of ${event.upstream}` : "";
  const endpoint = "endpoint" in event ? `${event.method} ${event.endpoint} of ${event.upstream}` : "";
  switch (event.type) {
    case "endpoint_ejected":
      return `${endpoint} is ejected for ${formatDuration(event.duration_ms)}: ${explain(event)}`;
    case "endpoint_probing":
      return `${endpoint} gets one request as a probe`;
    case "endpoint_restored":
      return `${endpoint} is back: ${ENDPOINT_IS_BACK[event.by]}`;
    case "host_slow":
      return `${host} is slow: ${explainEvidence("slow", event.evidence)}`;
    case "host_ejected":
      return `${host} is ejected for ${formatDuration(event.duration_ms)}: ${explain(event)}`;
    case "ejection_blocked":
      return (
        `${host} stays in after ${explain(event)}: ` +
        `${event.ejected} of ${event.hosts} hosts are out, and max_ejection_percent is ${event.max_ejection_percent}`
      );
    case "host_probing":
      return `${host} gets one request as a probe`;
    case "probe_abandoned":
      return `the probe of ${host} gave no verdict; the next request probes it`;
    case "host_restored":
      return `${host} is back: ${HOST_IS_BACK[event.by]}`;
    case "host_unhealthy":
      return `${host} fails its health check: ${event.error}`;
    case "host_healthy":
      return `${host} passes its health check`;
    case "upstream_withdrawn":
      return `${event.upstream} is withdrawn from route ${event.route}: ${explainWithdrawal(event)}`;
    case "upstream_restored":
      return `${event.upstream} is no longer withdrawn from route ${event.route}: ${UPSTREAM_IS_BACK[event.by]}`;
    case "host_drained":
      return `${host} is drained, and gets no new requests`;
    case "host_undrained":
      return `${host} is no longer drained`;
    case "hosts_changed": {
      const gained = event.added.length > 0 && `gained ${firstFew(event.added)}`;
      const lost = event.removed.length > 0 && `lost ${firstFew(event.removed)}`;
      return `${event.upstream} ${[gained, lost].filter(Boolean).join("; it ")}`;
    }
    case "dns_failed":
      return `${event.name} of ${event.upstream} did not resolve (${event.error}); any earlier addresses stay in use`;
    case "listening":
      return `listening on ${event.listeners.join(", ")}${event.admin === undefined ? "" : `; console on ${event.admin}`}`;
    case "config_reloaded": {
      const changed = event.changes.length > 0 ? `: ${firstFew(event.changes.map(explainChange))}` : "";
      return `config reloaded (routes: ${event.routes}, upstreams: ${event.upstreams})${changed}`;
    }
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
    case "jwks_fetched":
      return `fetched the signing keys of ${event.issuer} (keys: ${event.keys})`;
    case "jwks_failed":
      return `no signing keys from ${event.issuer} (${event.error}); ${event.keys > 0 ? "the last good ones stay in use" : "its tokens get a 503"}`;
    case "finding_opened":
      return `the suspect is ${event.finding.kind} ${event.finding.suspect}. ${event.finding.text}`;
    case "finding_closed":
      return `${event.finding.kind} ${event.finding.suspect} is no longer a suspect`;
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
