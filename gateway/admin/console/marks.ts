/** The moments at which something changed, which the charts mark. */
import type { EventView } from "../views.ts";
import type { Snapshot } from "./snapshot.ts";

export interface Mark {
  time: number;
  label: string;
}

const LABELS: Partial<Record<EventView["type"], string>> = {
  config_reloaded: "reload",
  hosts_changed: "hosts",
};

/** Within the snapshot's window, newest first. */
export function marksOf({ events, since }: Snapshot): Mark[] {
  return events.flatMap((event) => {
    const label = LABELS[event.type];
    return label !== undefined && event.time >= since ? [{ time: event.time, label }] : [];
  });
}
