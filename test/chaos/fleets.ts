/** Two upstreams whose hosts are harmed one at a time, and for long enough that an ejection is owed. */
import { EventEmitter } from "node:events";
import type { IncomingMessage, ServerResponse } from "node:http";
import { behindSince, now } from "./lag.ts";
import type { Deed } from "./oracle.ts";
import { type Answer, type Condition, type Server, startServer } from "./servers.ts";

export const TIMEOUT_MS = 600;
/** What every host takes over a report. */
export const REPORT_MS = 100;
/** How long a host waits for an upload to go on, or for its download to be read. */
const PATIENCE_MS = 600;
const CHUNK = Buffer.alloc(64 * 1024);
/** Far more than all the buffers on its way can hold. */
const DOWNLOAD_BYTES = 2 ** 30;

export interface Fleet {
  name: "web" | "rpc";
  hosts: Server[];
  ailments: Condition[];
}

const takesMs = (url = "") => (url.endsWith("/report") ? REPORT_MS : 2);

function page({ url }: IncomingMessage): Answer {
  return { status: url === "/web/broken" ? 500 : 200, body: "a page", takesMs: takesMs(url) };
}

function message({ url }: IncomingMessage): Answer {
  return {
    headers: { "content-type": "application/grpc" },
    body: "\0\0\0\0\0",
    trailers: { "grpc-status": "0" },
    takesMs: takesMs(url),
  };
}

/** Emits the id of each request that a host has stopped waiting on. */
export const hangUps = new EventEmitter().setMaxListeners(0);

/** A well host hangs up on a client that keeps it waiting. */
function impatient(incoming: IncomingMessage, outgoing: ServerResponse, deed: Deed) {
  if (incoming.url !== "/web/impatient" && incoming.url !== "/web/download") return false;
  const patience = setTimeout(() => {
    // If it is behind, it may have been waiting for itself.
    deed.lateMs = Math.max(deed.lateMs, now() - behindSince());
    outgoing.destroy();
  }, PATIENCE_MS);
  outgoing.on("close", () => {
    clearTimeout(patience);
    hangUps.emit(deed.id);
  });
  incoming.resume();
  if (incoming.url === "/web/impatient") return true;

  const write = () => {
    patience.refresh();
    outgoing.write(CHUNK, (error) => error || write());
  };
  outgoing.writeHead(200, { "content-length": DOWNLOAD_BYTES });
  write();
  return true;
}

export async function startFleets() {
  const three = (start: () => Promise<Server>) => Promise.all([start(), start(), start()]);
  const plain: Condition[] = ["killed", "hung", "erroring", "cutting"];
  const web: Fleet = {
    name: "web",
    hosts: await three(() => startServer(page, { cutsAfterBytes: 2 ** 20, intercept: impatient })),
    // A crawl takes many seconds to show, so only one harm in ten is one.
    ailments: [...plain, ...plain, "cutting", "crawling"],
  };
  const rpc: Fleet = {
    name: "rpc",
    hosts: await three(() => startServer(message, { http2: true })),
    ailments: ["killed", "hung", "unavailable", "cutting"],
  };

  // No cap, so that none can hide a wrong ejection.
  const outlier = { base_ejection_time: "200ms", max_ejection_time: "500ms", max_ejection_percent: 100 };
  const upstream = ({ hosts }: Fleet) => ({
    hosts: hosts.map(({ address }) => address),
    keep_alive: "500ms",
  });
  return {
    web,
    rpc,
    upstreams: {
      web: { ...upstream(web), outlier: { ...outlier, per_endpoint: true, slow: true } },
      rpc: { ...upstream(rpc), outlier, protocol: "http2" },
    },
    // No retries, so that a client sees each failure.
    routes: [web, rpc].map(({ name }) => ({
      name,
      match: { prefix: `/${name}` },
      upstream: name,
      timeout: `${TIMEOUT_MS}ms`,
      retry: { retries: 0 },
    })),
  };
}
