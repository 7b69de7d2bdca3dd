import { Readable } from "node:stream";
import { CONTENT_TYPES } from "../../telemetry/metrics/exposition.ts";
import { type AdminApp, adminApp } from "../app.ts";
import type { Control } from "../control.ts";

export function probesApi(gateway: Control): AdminApp {
  return adminApp()
    .get("/healthz", (c) => c.text("ok\n"))
    .get("/ready", (c) => (gateway.ready ? c.text("LIVE\n") : c.text("DRAINING\n", 503)));
}

export function metricsApi(gateway: Control): AdminApp {
  return adminApp().get("/metrics", (c) => {
    const format = c.req.header("accept")?.includes("application/openmetrics-text") ? "openmetrics" : "text";
    const pieces = Readable.from(gateway.telemetry.scrape(format), { objectMode: false });
    return c.body(Readable.toWeb(pieces) as ReadableStream, 200, { "content-type": CONTENT_TYPES[format] });
  });
}
