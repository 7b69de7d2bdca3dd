import { Readable } from "node:stream";
import { CONTENT_TYPES } from "../../telemetry/metrics/exposition.ts";
import { type AdminApp, adminApp } from "../app.ts";
import type { Control } from "../control.ts";

/** Most scrapes are smaller. A larger one is streamed, so that a slow reader holds little memory. */
const HELD_CHARACTERS = 256 * 1024;

export function probesApi(gateway: Control): AdminApp {
  return adminApp()
    .get("/healthz", (c) => c.text("ok\n"))
    .get("/ready", (c) => (gateway.ready ? c.text("LIVE\n") : c.text("DRAINING\n", 503)));
}

/** A scrape that fails is a 500, or a broken connection if its status has gone out. It never looks whole. */
export function metricsApi(gateway: Control): AdminApp {
  async function* streamed(start: string, rest: AsyncIterable<string>): AsyncGenerator<string> {
    yield start;
    try {
      yield* rest;
    } catch (error) {
      gateway.services.records.events.fault(error);
      throw error;
    }
  }

  return adminApp().get("/metrics", async (c) => {
    const format = c.req.header("accept")?.includes("application/openmetrics-text") ? "openmetrics" : "text";
    const headers = { "content-type": CONTENT_TYPES[format] };
    const pieces = gateway.telemetry.scrape(format);
    let text = "";
    while (text.length < HELD_CHARACTERS) {
      const { done, value } = await pieces.next();
      if (done) return c.body(text, 200, headers);
      text += value;
    }
    const body = Readable.from(streamed(text, pieces), { objectMode: false });
    return c.body(Readable.toWeb(body) as ReadableStream, 200, headers);
  });
}
