/** Wording that the console and `weir status` share. */
import type { EndpointView, HostState, HostView } from "./views.ts";

export const STATE_WORDS: Readonly<Record<HostState, string>> = {
  healthy: "in service",
  probing: "probing",
  ejected: "ejected",
  unhealthy: "unhealthy",
  unchecked: "unchecked",
  drained: "drained",
};

/** Whole seconds and up, in the two largest units. */
export function formatSpan(ms: number): string {
  const seconds = Math.max(0, Math.ceil(ms / 1000));
  const [minutes, hours] = [Math.floor(seconds / 60), Math.floor(seconds / 3600)];
  if (seconds < 60) return `${seconds}s`;
  if (minutes < 60) return `${minutes}m ${seconds % 60}s`;
  return hours < 24 ? `${hours}h ${minutes % 60}m` : `${Math.floor(hours / 24)}d ${hours % 24}h`;
}

/** Why a host is out, and what happens next; empty for one that serves well. */
export function describeHost(view: HostView): string {
  const { state, ejection, slow, health_check, weight, in_flight, warming_percent } = view;
  if (state === "drained")
    return `${weight === 0 ? "by weight 0" : "by an operator"}; ${in_flight === 0 ? "idle" : `${in_flight} still running`}`;
  if (warming_percent !== undefined && slow === undefined)
    return `warming up, at ${warming_percent}% of its weight`;
  if (state === "unchecked") return "waits for its first health check";
  if (state === "unhealthy")
    return `fails its health check${health_check?.error ? `: ${health_check.error}` : ""}`;
  if (ejection === undefined) return slow === undefined ? "" : `slow: ${slow.why}`;
  return describeEjection({ state: state === "probing" ? state : "ejected", ejection });
}

export function describeLastHost(host: string, upstreams: readonly string[]): string {
  return `Without ${host}, no host is in service for ${upstreams.join(", ")}.`;
}

export function describeEjection({ state, ejection }: Pick<EndpointView, "state" | "ejection">): string {
  const due =
    ejection.probe_in_ms > 0 ? `probe in ${formatSpan(ejection.probe_in_ms)}` : "the next request probes it";
  const next = state === "probing" ? "a probe is on its way" : due;
  return `${ejection.why}; ${next}${ejection.source ? ` (${ejection.source})` : ""}`;
}
