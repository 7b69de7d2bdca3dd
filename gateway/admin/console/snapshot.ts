/** What the gateway says of itself at one moment. */
import type { MirrorReport, MirrorsReply } from "../../policies/mirror/report/types.ts";
import type {
  EventView,
  FindingView,
  RequestList,
  StatusView,
  TrafficPoint,
  TrafficView,
  UpstreamView,
  WhyView,
} from "../views.ts";
import { get } from "./client.ts";
import type { Listing } from "./listing.ts";

const SHORTEST_WINDOW_MS = 30_000;

type CacheSize = Record<"entries" | "bytes" | "max_bytes", number>;

export interface Snapshot {
  status: StatusView;
  /** Worst first. */
  findings: readonly FindingView[];
  upstreams: UpstreamView[];
  /** Newest first. */
  events: EventView[];
  /** Oldest first, within the window and the gateway's life. */
  seconds: TrafficPoint[];
  latency: TrafficView["last_minute"];
  /** Where charts and strips begin. They end at `status.time`. */
  since: number;
  cache: CacheSize;
  inFlight: RequestList | undefined;
  mirrors: readonly MirrorReport[];
}

export async function takeSnapshot(windowSeconds: number, routes: Listing): Promise<Snapshot> {
  const status = await get<StatusView>(`api/status?${new URLSearchParams({ routes: "50", ...routes })}`);
  const [{ findings }, { upstreams }, { events }, traffic, cache, inFlight, report] = await Promise.all([
    get<WhyView>("api/why"),
    get<{ upstreams: UpstreamView[] }>("api/upstreams"),
    get<{ events: EventView[] }>("api/events"),
    get<TrafficView>("api/traffic"),
    get<CacheSize>("api/cache"),
    status.trusted ? get<RequestList>("api/requests?limit=30") : undefined,
    status.trusted ? get<MirrorsReply>("api/mirrors") : undefined,
  ]);
  const seconds = traffic.seconds.slice(-windowSeconds).filter(({ time }) => time > status.started_at);
  const since = Math.min(seconds[0]?.time ?? Infinity, status.time - SHORTEST_WINDOW_MS);
  return {
    status,
    findings,
    upstreams,
    events,
    seconds,
    latency: traffic.last_minute,
    since,
    cache,
    inFlight,
    mirrors: report?.mirrors ?? [],
  };
}

/** A drained host is out by choice, and does not count. */
export function hostsOut({ upstreams }: Snapshot): number {
  return upstreams
    .flatMap(({ hosts }) => hosts)
    .filter(({ state }) => state !== "healthy" && state !== "drained").length;
}

export function hostsDrained({ upstreams }: Snapshot): number {
  return upstreams.flatMap(({ hosts }) => hosts).filter(({ state }) => state === "drained").length;
}

/** Whether it has no host in service, for some other reason than that all are drained. */
export function isDown({ available, hosts }: UpstreamView): boolean {
  return available === 0 && (hosts.length === 0 || hosts.some(({ state }) => state !== "drained"));
}

/** Asks for a new snapshot now, after a change. */
export function refresh(): void {
  dispatchEvent(new Event("refresh"));
}
