import type { Command } from "commander";
import type { EventView, HostView, StatusView, UpstreamView } from "../admin/views.ts";
import { describeEjection, describeHost, formatSpan, STATE_WORDS } from "../admin/words.ts";
import { inert, inertJson } from "../core/escape.ts";
import type { Paint } from "../core/text.ts";
import { formatDuration, painter } from "../core/text.ts";
import { eventLine } from "../telemetry/logs/terminal.ts";
import { type AdminClient, type AdminOptions, adminCommand } from "./admin-client.ts";

const EVENTS_SHOWN = 8;
const COLOURS = {
  healthy: "green",
  probing: "yellow",
  unchecked: "yellow",
  ejected: "red",
  unhealthy: "red",
} as const;

type Cell = string | number | [style: Parameters<Paint>[0], text: string];

export function registerStatus(program: Command): void {
  adminCommand(program, "status", status).description(
    "show the hosts, routes and latest events of a running gateway",
  );
}

async function status(client: AdminClient, { json }: AdminOptions): Promise<void> {
  const [gateway, { upstreams }, { events }] = await Promise.all([
    client.json<StatusView>("/api/status", "started_at"),
    client.json<{ upstreams: UpstreamView[] }>("/api/upstreams", "upstreams"),
    client.json<{ events: EventView[] }>("/api/events", "events"),
  ]);
  if (json) {
    console.log(inertJson(JSON.stringify({ ...gateway, upstreams, events }, null, 2)));
    return;
  }
  const paint = painter(process.stdout.hasColors?.() ?? false);
  const hosts = upstreams.flatMap(hostRows);
  const routes = gateway.routes.map(({ name, last_minute: { requests, saved, failed, limited, cached } }) => [
    name,
    requests,
    saved,
    failed,
    limited,
    cached,
  ]);
  const latest = events.slice(0, EVENTS_SHOWN).reverse();
  const sections = [
    heading(gateway, paint),
    table(["UPSTREAM", "HOST", "STATE", "ATTEMPTS/MIN", "FAILED", "MEAN", "WHY"], hosts, paint),
    table(["UPSTREAM", "ENDPOINT", "ROUTE", "STATE", "WHY"], upstreams.flatMap(endpointRows), paint),
    table(["ROUTE", "REQUESTS/MIN", "SAVED", "FAILED", "LIMITED", "CACHED"], routes, paint),
    latest.map(({ time, severity, message }) => eventLine(time, severity, message, paint)).join("\n"),
  ];
  console.log(sections.filter(Boolean).join("\n\n"));
}

function heading(
  { version, ready, time, started_at, listeners, in_flight, last_reload }: StatusView,
  paint: Paint,
): string {
  const state = ready ? paint("green", "ready") : paint("yellow", "not ready");
  const urls = inert(listeners.map(({ url }) => url).join(", "));
  const line = `weir ${inert(version)} is ${state} on ${urls}; up ${formatSpan(time - started_at)}, ${in_flight} in flight`;
  if (last_reload?.applied !== false) return line;
  const reason = last_reload.error?.split("\n").map(inert) ?? [];
  return [line, paint("red", "The last reload was rejected; the old config is running."), ...reason].join(
    "\n",
  );
}

function hostRows({ name, hosts }: UpstreamView): Cell[][] {
  if (hosts.length === 0) return [[name, "-", ["red", "no address"]]];
  return hosts.map((host: HostView) => {
    const { attempts, failures, mean_ms } = host.last_minute;
    const mean = mean_ms === undefined ? "-" : formatDuration(mean_ms);
    return [
      name,
      host.host,
      [COLOURS[host.state], STATE_WORDS[host.state]],
      attempts,
      failures,
      mean,
      describeHost(host),
    ];
  });
}

function endpointRows({ name, ejected_endpoints = [] }: UpstreamView): Cell[][] {
  return ejected_endpoints.map((view) => [
    name,
    `${view.method} ${view.endpoint}`,
    view.route,
    [COLOURS[view.state], STATE_WORDS[view.state]],
    describeEjection(view),
  ]);
}

function table(titles: string[], rows: Cell[][], paint: Paint): string {
  if (rows.length === 0) return "";
  const textOf = (cell: Cell = ""): string => inert(Array.isArray(cell) ? cell[1] : String(cell));
  const widths = titles.map((title, column) =>
    rows.reduce((most, row) => Math.max(most, textOf(row[column]).length), title.length),
  );
  const line = (row: Cell[]): string =>
    row
      .map((cell, column) => {
        const padding = " ".repeat((widths[column] ?? 0) - textOf(cell).length);
        return (Array.isArray(cell) ? paint(cell[0], textOf(cell)) : textOf(cell)) + padding;
      })
      .join("  ")
      .trimEnd();
  return [paint("dim", line(titles)), ...rows.map(line)].join("\n");
}
