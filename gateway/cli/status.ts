import type { Command } from "commander";
import type { EventView, HostView, RouteView, StatusView, UpstreamView } from "../admin/views.ts";
import { describeEjection, describeHost, formatSpan, STATE_WORDS } from "../admin/words.ts";
import { groupBy, total } from "../core/collections.ts";
import { inert, inertJson } from "../core/escape.ts";
import type { Paint } from "../core/text.ts";
import { formatDuration, painter } from "../core/text.ts";
import { eventLine } from "../telemetry/logs/terminal.ts";
import type { AdminClient } from "./admin-client.ts";
import { type AdminOptions, adminCommand } from "./fleet/command.ts";
import type { Answers, Fleet } from "./fleet/fleet.ts";

const EVENTS_SHOWN = 8;
const COLOURS = {
  healthy: "green",
  probing: "yellow",
  unchecked: "yellow",
  ejected: "red",
  unhealthy: "red",
  drained: "cyan",
} as const;

type Snapshot = StatusView & { upstreams: UpstreamView[]; events: EventView[] };
type Cell = string | number | [style: Parameters<Paint>[0], text: string];

export function registerStatus(program: Command): void {
  adminCommand(program, "status", status).description(
    "show the hosts, routes and latest events of a running gateway",
  );
}

async function status(fleet: Fleet, { json }: AdminOptions): Promise<void> {
  const answers = await fleet.ask(snapshotOf);
  if (json) {
    const replicas = answers.map(({ replica, body }) => ({ replica: replica.name, ...body }));
    const output = fleet.several ? { ...fleet.roll(), replicas } : answers[0].body;
    console.log(inertJson(JSON.stringify(output, null, 2)));
    return;
  }
  const paint = painter(process.stdout.hasColors?.() ?? false);
  const tag = ({ name }: AdminClient): string => (fleet.several ? `${name}: ` : "");
  const latest = answers
    .flatMap(({ replica, body }) => body.events.map((event) => ({ ...event, replica })))
    .sort((a, b) => (fleet.several ? b.time - a.time : 0))
    .slice(0, EVENTS_SHOWN)
    .reverse();
  const sections = [
    answers.map(({ replica, body }) => tag(replica) + heading(body, paint)).join("\n"),
    table(["UPSTREAM", "HOST", "STATE", "ATTEMPTS/MIN", "FAILED", "MEAN", "WHY"], hostRows(answers), paint),
    table(["UPSTREAM", "ENDPOINT", "ROUTE", "STATE", "WHY"], endpointRows(answers), paint),
    table(["UPSTREAM", "ROUTE", "STATE", "WHY"], withdrawnRows(answers), paint),
    table(["ROUTE", "REQUESTS/MIN", "SAVED", "FAILED", "LIMITED", "CACHED"], routeRows(answers), paint),
    latest
      .map(({ time, severity, message, replica }) => eventLine(time, severity, tag(replica) + message, paint))
      .join("\n"),
  ];
  console.log(sections.filter(Boolean).join("\n\n"));
}

async function snapshotOf(replica: AdminClient): Promise<Snapshot> {
  const [gateway, { upstreams }, { events }] = await Promise.all([
    replica.json<StatusView>("/api/status", "started_at"),
    replica.json<{ upstreams: UpstreamView[] }>("/api/upstreams", "upstreams"),
    replica.json<{ events: EventView[] }>("/api/events", "events"),
  ]);
  return { ...gateway, upstreams, events };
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

/** Each replica judges for itself. Those that agree on a host share a row. */
function hostRows(answers: Answers<Snapshot>): Cell[][] {
  const seen = answers.flatMap(({ replica, body }) =>
    body.upstreams.flatMap(({ name: upstream, hosts }) =>
      (hosts.length > 0 ? hosts : [undefined]).map((view) => ({ replica, upstream, view })),
    ),
  );
  const byHost = groupBy(seen, ({ upstream }) => upstream).flatMap((ofUpstream) =>
    groupBy(ofUpstream, ({ view }) => view?.host),
  );
  return byHost
    .flatMap((ofHost) => groupBy(ofHost, ({ view }) => view?.state))
    .map((group): Cell[] => {
      const [{ upstream, view }] = group;
      const only = whoSays(group, answers);
      if (view === undefined) return [upstream, "-", ["red", "no address"], "", "", "", only];
      const views = group.flatMap((each) => each.view ?? []);
      const why = [views.map(describeHost).find(Boolean), only].filter(Boolean).join(" ");
      return [upstream, view.host, [COLOURS[view.state], STATE_WORDS[view.state]], ...traffic(views), why];
    });
}

function traffic(views: readonly HostView[]): Cell[] {
  const minutes = views.map(({ last_minute }) => last_minute);
  const attempts = total(minutes, (minute) => minute.attempts);
  const totalMs = total(minutes, (minute) => (minute.mean_ms ?? 0) * minute.attempts);
  const mean = attempts === 0 ? "-" : formatDuration(totalMs / attempts);
  return [attempts, total(minutes, ({ failures }) => failures), mean];
}

function endpointRows(answers: Answers<Snapshot>): Cell[][] {
  const seen = answers.flatMap(({ replica, body }) =>
    body.upstreams.flatMap(({ name: upstream, ejected_endpoints = [] }) =>
      ejected_endpoints.map((view) => ({ replica, upstream, view })),
    ),
  );
  return groupBy(seen, ({ upstream, view }) => [
    upstream,
    view.route,
    view.method,
    view.endpoint,
    view.state,
  ]).map((group) => {
    const [{ upstream, view }] = group;
    return [
      upstream,
      `${view.method} ${view.endpoint}`,
      view.route,
      [COLOURS[view.state], STATE_WORDS[view.state]],
      `${describeEjection(view)} ${whoSays(group, answers)}`,
    ];
  });
}

function withdrawnRows(answers: Answers<Snapshot>): Cell[][] {
  // A replica of an earlier release has no such list.
  const seen = answers.flatMap(({ replica, body: { withdrawn = [] } }) =>
    withdrawn.map((view) => ({ replica, ...view })),
  );
  return groupBy(seen, ({ upstream, route }) => [upstream, route]).map((group) => {
    const [{ upstream, route, why }] = group;
    return [upstream, route, ["red", "withdrawn"], `${why} ${whoSays(group, answers)}`];
  });
}

function routeRows(answers: Answers<Snapshot>): Cell[][] {
  const columns: (keyof RouteView["last_minute"])[] = ["requests", "saved", "failed", "limited", "cached"];
  const routes = answers.flatMap(({ body }) => body.routes);
  return groupBy(routes, ({ name }) => name).map((group) => [
    group[0].name,
    ...columns.map((column) => total(group, ({ last_minute }) => last_minute[column])),
  ]);
}

/** Empty if all do. */
function whoSays(group: readonly { replica: AdminClient }[], all: Answers<Snapshot>): string {
  return group.length >= all.length ? "" : `[on ${group.map(({ replica }) => replica.name).join(", ")}]`;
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
