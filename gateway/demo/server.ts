/** A small JSON server, which every backend of the demo is. */
import { once } from "node:events";
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import { type Address, formatAddress } from "../config/schema/addresses.ts";
import { listen } from "../server/listen.ts";

export interface Visit {
  readonly request: IncomingMessage;
  readonly response: ServerResponse;
  /** The name of the server that was asked. */
  readonly host: string;
  readonly query: URLSearchParams;
  reply(status: number, body: object): void;
}

export type Handler = (visit: Visit) => void;

export interface Server {
  readonly name: string;
  readonly address: string;
  /** While set, every request but a health check gets a 503. */
  failing: boolean;
  close(): Promise<void>;
}

export const HEALTH_PATH = "/healthz";

/** `pages` are its handlers by path, in which `{id}` stands for a number. */
export async function startServer(
  name: string,
  at: Address,
  pages: Record<string, Handler>,
): Promise<Server> {
  const http = createServer((request, response) => {
    const [, path = "", query] = /^([^?]*)(.*)$/s.exec(request.url ?? "") ?? [];
    const reply = (status: number, body: object): void => {
      response.writeHead(status, { "content-type": "application/json", "x-served-by": name });
      response.end(`${JSON.stringify(body)}\n`);
    };
    const template = path.replace(/(?<=\/)\d+(?=\/|$)/g, "{id}");
    const page = Object.hasOwn(pages, template) ? pages[template] : undefined;
    if (path === HEALTH_PATH) reply(200, { ok: true });
    else if (server.failing) reply(503, { error: "try again later" });
    else if (page === undefined) reply(404, { error: "not found", try: Object.keys(pages) });
    else page({ request, response, host: name, query: new URLSearchParams(query), reply });
  });
  // weir closes idle connections itself, so the demo shows only the trouble that its script causes.
  http.keepAliveTimeout = 0;
  const server: Server = {
    name,
    address: formatAddress(await listen(http, at, ["backends"])),
    failing: false,
    async close() {
      http.close().closeAllConnections();
      await once(http, "close");
    },
  };
  return server;
}
