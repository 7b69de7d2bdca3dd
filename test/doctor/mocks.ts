/** Stand-ins for Grafana and Tempo, which answer as their API docs say. Neither program has been run. */
import type { ServerResponse } from "node:http";

export interface Asked {
  url: string;
  headers: Record<string, string | string[] | undefined>;
  body: Buffer;
}

export interface GrafanaSetup {
  datasources: { uid: string; type: string; url: string }[];
  dashboards: string[];
  /** admin's. */
  password: string;
  anonymous: boolean;
}

function json(reply: ServerResponse, status: number, body: unknown) {
  reply.writeHead(status, { "content-type": "application/json" }).end(JSON.stringify(body));
}

export function grafanaMock(setup: GrafanaSetup) {
  return async (reply: ServerResponse, { url, headers: { authorization } }: Asked) => {
    const { pathname, search, searchParams } = new URL(url, "http://grafana");
    if (pathname === "/api/health") return json(reply, 200, { database: "ok", version: "13.1.3" });
    const admitted = authorization
      ? authorization === `Basic ${btoa(`admin:${setup.password}`)}`
      : setup.anonymous;
    if (!admitted) return json(reply, 401, { message: "Invalid username or password" });
    if (pathname === "/api/datasources") return json(reply, 200, setup.datasources);
    if (pathname === "/api/search") {
      const found = setup.dashboards.filter((uid) => searchParams.getAll("dashboardUIDs").includes(uid));
      return json(
        reply,
        200,
        found.map((uid) => ({ uid, type: "dash-db" })),
      );
    }
    const [, uid, rest] = /^\/api\/datasources\/proxy\/uid\/([^/]+)(.*)/.exec(pathname) ?? [];
    const source = setup.datasources.find((one) => one.uid === uid);
    if (source === undefined) return json(reply, 404, { message: "Not found" });
    const answer = await fetch(source.url + rest + search).catch(() => undefined);
    const text = await answer?.text();
    reply.writeHead(answer?.status ?? 502).end(text);
  };
}

/** Both of Tempo's ports: it takes OTLP as JSON, and gives a trace back by its id. */
export function tempoMock() {
  const batches = [];
  return (reply: ServerResponse, { url, body }: Asked) => {
    if (url === "/api/echo") return reply.end("echo");
    if (url === "/v1/traces") {
      batches.push(...JSON.parse(String(body)).resourceSpans);
      return json(reply, 200, {});
    }
    const id = /^\/api\/traces\/(\w+)$/.exec(url)?.[1];
    const found = batches.filter(({ scopeSpans }) =>
      scopeSpans.some(({ spans }) => spans.some(({ traceId }) => traceId === id)),
    );
    return found.length > 0 ? json(reply, 200, { batches: found }) : reply.writeHead(404).end();
  };
}
