import { LRUCache } from "lru-cache";
import type { GatewayEvent } from "../core/events.ts";

/** These can fire with every few requests for as long as the trouble lasts. */
const REPETITIVE = new Set<GatewayEvent["type"]>([
  "ejection_blocked",
  "dns_failed",
  "jwks_failed",
  "export_failed",
  "fault",
  "endpoint_probing",
  "host_probing",
  "probe_abandoned",
]);
const QUIET_MS = 30_000;
const MAX_SUBJECTS = 10_000;

/** For observers that people read: passes a repetitive event at most every 30 s. Metrics count them all. */
export function withoutRepeats(observer: (event: GatewayEvent) => void): (event: GatewayEvent) => void {
  const lastPassed = new LRUCache<string, number>({ maxSize: MAX_SUBJECTS, sizeCalculation: () => 1 });
  return (event) => {
    const subject = subjectOf(event);
    // Each new ejection has a probe of its own to report.
    if (event.type === "host_ejected") lastPassed.delete(`host_probing ${subject}`);
    if (event.type === "endpoint_ejected") lastPassed.delete(`endpoint_probing ${subject}`);
    if (REPETITIVE.has(event.type)) {
      const key = `${event.type} ${subject}`;
      if (event.time - (lastPassed.get(key) ?? -Infinity) < QUIET_MS) return;
      lastPassed.set(key, event.time);
    }
    observer(event);
  };
}

function subjectOf(event: GatewayEvent): string {
  if ("host" in event) return `${event.upstream} ${event.host}`;
  if ("endpoint" in event) return `${event.upstream} ${event.route} ${event.method} ${event.endpoint}`;
  if (event.type === "dns_failed") return event.name;
  if (event.type === "jwks_failed") return event.issuer;
  if (event.type === "export_failed") return event.signal;
  return event.type === "fault" ? event.error : "";
}
