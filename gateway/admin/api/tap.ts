/** Requests as they end, as server-sent events. With no subscriber it observes nothing. */
import type { ServerResponse } from "node:http";
import { RESPONSE_ALREADY_SENT } from "@hono/node-server/utils/response";
import { every } from "../../core/clock.ts";
import type { Sources } from "../../telemetry/sources.ts";
import { type AdminApp, adminApp, refuse, trustedOnly } from "../app.ts";
import type { Control } from "../control.ts";
import { countOf, type Filter, filterOf } from "./filter.ts";
import { requestView } from "./requests.ts";

export const MAX_TAPS = 16;
export const MAX_BACKLOG_BYTES = 1 << 20;
export const MAX_STALLED_SECONDS = 60;
const HEADERS = {
  "content-type": "text/event-stream",
  "cache-control": "no-store",
  "x-accel-buffering": "no",
};

export function tapApi({ services }: Control): AdminApp {
  let taps = 0;
  return adminApp().get("/api/tap", trustedOnly, (c) => {
    const { incoming, outgoing } = c.env;
    const filter = filterOf(c, ["per_second"]);
    const perSecond = countOf(c, "per_second", 1000);
    if (taps >= MAX_TAPS) refuse(429, `the tap has ${MAX_TAPS} subscribers, which is its limit; close one`);
    if (incoming.method === "HEAD" || incoming.socket.destroyed) return c.body(null, 200, HEADERS);
    taps++;
    const stop = feed(outgoing, services, filter, perSecond);
    // A reply that waits behind another on its connection is never told that the connection closed.
    incoming.socket.once("close", () => {
      taps--;
      stop();
    });
    return RESPONSE_ALREADY_SENT;
  });
}

/** Never waits for the reader: what does not fit is counted, and the count is sent in its place. */
function feed(
  reader: ServerResponse,
  { records, clock }: Sources,
  filter: Filter | undefined,
  perSecond: number,
): () => void {
  let sent = 0;
  let dropped = 0;
  let stalledSeconds = 0;
  const isBehind = (): boolean => reader.writableLength > MAX_BACKLOG_BYTES;

  reader.writeHead(200, HEADERS).write(": tapping\n\n");
  const unsubscribe = records.exchanges.subscribe((exchange) => {
    if (filter !== undefined && !filter(exchange)) return;
    if (sent >= perSecond || isBehind()) {
      dropped++;
      return;
    }
    sent++;
    reader.write(`data: ${JSON.stringify(requestView(exchange, clock))}\n\n`);
  });
  const timer = every(clock, 1000, () => {
    sent = 0;
    stalledSeconds = isBehind() ? stalledSeconds + 1 : 0;
    if (stalledSeconds >= MAX_STALLED_SECONDS) reader.req.socket.destroy();
    if (stalledSeconds > 0) return;
    // The comment keeps proxies from closing a quiet stream, and shows up a reader that has vanished.
    reader.write(dropped > 0 ? `event: dropped\ndata: {"count":${dropped}}\n\n` : ":\n\n");
    dropped = 0;
  });
  return () => {
    unsubscribe();
    timer.cancel();
  };
}
