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

type Kind = readonly [begins: EventView["type"], ends: EventView["type"], isOutNow: boolean];

/** A drain ends an outage: from then on the host is out by choice. */
export function outagesOf(snapshot: Snapshot, upstream: string, host: HostView): Outage[] {
  const events = eventsOf(snapshot, upstream, host.host);
  const drainedAt = events.find(({ type }) => type === "host_drained")?.time ?? 0;
  return spansOf(snapshot, events, host.state === "drained" ? drainedAt : snapshot.status.time, [
    ["host_ejected", "host_restored", host.ejection !== undefined],
    ["host_unhealthy", "host_healthy", host.state === "unhealthy"],
  ]);
}

export function drainsOf(snapshot: Snapshot, upstream: string, host: HostView): Outage[] {
  return spansOf(snapshot, eventsOf(snapshot, upstream, host.host), snapshot.status.time, [
    ["host_drained", "host_undrained", host.state === "drained"],
  ]);
}

/** Cut to the snapshot's window. One whose start is no longer among the events reaches back to its edge. */
function spansOf(
  { status, since }: Snapshot,
  events: readonly EventView[],
  until: number,
  kinds: readonly Kind[],
): Outage[] {
  const outages: Outage[] = [];
  for (const [begins, ends, isOutNow] of kinds) {
    const edge = Math.max(since, status.started_at);
    // Hosts and events are fetched apart, so the events may already know of a return.
    const hasReturned = events.find(({ type }) => type === begins || type === ends)?.type === ends;
    let current = isOutNow && !hasReturned ? { from: edge, to: until } : undefined;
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
