/** When hosts were out, as the events tell it. */
import type { EventView, HostView } from "../views.ts";
import type { Snapshot } from "./snapshot.ts";

export interface Outage {
  from: number;
  to: number;
}

export function eventsOf({ events }: Snapshot, upstream: string, host: string): EventView[] {
  return events.filter((event) => event.host === host && event.upstream === upstream);
}

/** Cut to the snapshot's window. One whose start is no longer among the events reaches back to its edge. */
export function outagesOf(snapshot: Snapshot, upstream: string, host: HostView): Outage[] {
  const { status, since } = snapshot;
  const events = eventsOf(snapshot, upstream, host.host);
  const kinds = [
    ["host_ejected", "host_restored", host.ejection !== undefined && host.state !== "drained"],
    ["host_unhealthy", "host_healthy", host.state === "unhealthy"],
  ] as const;
  const outages: Outage[] = [];
  for (const [begins, ends, isOutNow] of kinds) {
    const edge = Math.max(since, status.started_at);
    // Hosts and events are fetched apart, so the events may already know of a return.
    const hasReturned = events.find(({ type }) => type === begins || type === ends)?.type === ends;
    let current = isOutNow && !hasReturned ? { from: edge, to: status.time } : undefined;
    if (current) outages.push(current);
    // Newest first, so an end comes before its beginning; a failed probe begins the same outage again.
    for (const { type, time } of events) {
      if (type === begins && current) current.from = Math.max(time, edge);
      if (type !== ends) continue;
      current = { from: edge, to: time };
      outages.push(current);
    }
  }
  return outages.filter(({ from, to }) => to > from);
}
