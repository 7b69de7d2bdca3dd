import { createServer, type Server } from "node:http";
import { Readable } from "node:stream";
import { getRequestListener } from "@hono/node-server";
import { Hono } from "hono";
import type { Address } from "../config/schema/addresses.ts";
import { listen, urlOf } from "../server/listen.ts";
import { CONTENT_TYPES } from "../telemetry/metrics/exposition.ts";
import type { Control } from "./control.ts";

/** The admin port. */
export class Admin {
  url = "";
  /** What a person opens to see the console. */
  link = "";
  readonly #server: Server;

  constructor(gateway: Control) {
    const app = new Hono();
    app.get("/healthz", (c) => c.text("ok\n"));
    app.get("/ready", (c) => (gateway.ready ? c.text("LIVE\n") : c.text("DRAINING\n", 503)));
    app.get("/metrics", (c) => {
      const format = c.req.header("accept")?.includes("application/openmetrics-text")
        ? "openmetrics"
        : "text";
      const pieces = Readable.from(gateway.telemetry.scrape(format), { objectMode: false });
      return c.body(Readable.toWeb(pieces) as ReadableStream, 200, { "content-type": CONTENT_TYPES[format] });
    });
    this.#server = createServer(getRequestListener(app.fetch, { overrideGlobalObjects: false }));
  }

  async open(address: Address): Promise<void> {
    this.url = urlOf("http", await listen(this.#server, address, ["admin"]));
    this.link = this.url;
  }

  close(): void {
    this.#server.close().closeAllConnections();
  }
}
