import { randomBytes } from "node:crypto";
import { createServer, type Server, STATUS_CODES } from "node:http";
import type { AddressInfo } from "node:net";
import { getRequestListener } from "@hono/node-server";
import { HTTPException } from "hono/http-exception";
import type { ContentfulStatusCode } from "hono/utils/http-status";
import type { Address } from "../config/schema/addresses.ts";
import { listen, urlOf } from "../server/listen.ts";
import { checkAccess, isLoopback, noRebinding } from "./access.ts";
import { configApi } from "./api/config.ts";
import { connectApi } from "./api/connect.ts";
import { drainApi } from "./api/drain.ts";
import { eventsApi } from "./api/events.ts";
import { metricsApi, probesApi } from "./api/health.ts";
import { requestsApi } from "./api/requests.ts";
import { splitsApi } from "./api/splits.ts";
import { statusApi } from "./api/status.ts";
import { tapApi } from "./api/tap.ts";
import { tryApi } from "./api/try.ts";
import { upstreamsApi } from "./api/upstreams.ts";
import { whyApi } from "./api/why.ts";
import type { AdminApp } from "./app.ts";
import { type AdminContext, adminApp } from "./app.ts";
import { cacheApi } from "./cache.ts";
import type { Control } from "./control.ts";
import { History } from "./history/history.ts";
import { mirrorsApi } from "./mirrors.ts";
import { consolePage } from "./page.ts";

const MAX_CONNECTIONS = 1024;

/** The admin port. */
export class Admin {
  url = "";
  /** What a person opens to see the console. It may hold the token, so it belongs in the log alone. */
  link = "";
  readonly #server: Server;
  readonly #givenToken = process.env.WEIR_ADMIN_TOKEN?.trim() || undefined;
  readonly #token = this.#givenToken ?? randomBytes(24).toString("base64url");

  constructor(gateway: Control, extraRoutes: AdminApp) {
    const { records } = gateway.services;
    const history = new History(gateway.services);
    const app = adminApp();
    app.use((c, next) => {
      c.header("cache-control", "no-store");
      c.header("x-content-type-options", "nosniff");
      c.header("cross-origin-resource-policy", "same-origin");
      return next();
    });
    app.use(checkAccess(this.#token, records.inFlight));
    app.route("/", probesApi(gateway));
    app.route("/", consolePage());
    app.use(noRebinding);
    const parts = [
      metricsApi(gateway),
      statusApi(gateway, history),
      whyApi(gateway),
      upstreamsApi(gateway, history),
      drainApi(gateway),
      eventsApi(history),
      requestsApi(gateway, history),
      tapApi(gateway),
      tryApi(gateway),
      connectApi(gateway),
      configApi(gateway),
      mirrorsApi(gateway),
      cacheApi(gateway),
      splitsApi(gateway),
      extraRoutes,
    ];
    for (const part of parts) app.route("/", part);
    // The log's copy of a made-up token rotates away. A POST, which only the trusted may send.
    app.post("/api/token", (c) => c.json({ token: this.#givenToken ? null : this.#token }));

    app.notFound((c) => problem(c, 404, `the admin port has no ${c.req.method} ${c.req.path}`));
    app.onError((error, c) => {
      if (error instanceof HTTPException) return problem(c, error.status, error.message);
      records.events.fault(error);
      return problem(c, 500, "internal error in the gateway; its log has the stack");
    });
    this.#server = createServer(
      getRequestListener(app.fetch, { overrideGlobalObjects: false, hostname: "localhost" }),
    );
    this.#server.maxConnections = MAX_CONNECTIONS;
  }

  async open(address: Address): Promise<void> {
    this.url = urlOf("http", await listen(this.#server, address, ["admin"]));
    const { address: bound, port } = this.#server.address() as AddressInfo;
    // A browser keeps the token for one name, and the links of alerts and dashboards say localhost.
    const page = bound === "0.0.0.0" || bound === "::" ? `http://localhost:${port}` : this.url;
    // A fragment is sent to no server, so the token reaches no proxy's log.
    this.link = isLoopback(bound) || this.#givenToken ? page : `${page}/#token=${this.#token}`;
  }

  close(): void {
    this.#server.close().closeAllConnections();
  }
}

function problem(c: AdminContext, status: ContentfulStatusCode, detail: string): Response {
  if (status === 401) c.header("www-authenticate", 'Bearer realm="weir"');
  const body = JSON.stringify({ type: "about:blank", title: STATUS_CODES[status], status, detail });
  return c.body(`${body}\n`, status, { "content-type": "application/problem+json" });
}
