/** What the gateway stands in front of, and its config. */
import type { IncomingMessage } from "node:http";
import { fileURLToPath } from "node:url";
import { digest, writeEcho } from "./echo.ts";
import { startFleets } from "./fleets.ts";
import { mustRefuse, startGates } from "./gates.ts";
import type { Ledger } from "./ledger.ts";
import { type Answer, startServer } from "./servers.ts";

export const DEFAULT_BODY = "default";
export const PER_TRY_MS = 250;
export const MAX_UPLOAD = 100_000;

function echo({ url: rewritten = "", headers }: IncomingMessage, body: Buffer): Answer {
  const url = rewritten.replace(/^\/inner/, "/edge");
  const id = String(headers["x-request-id"]);
  const user = String(headers["x-user"] ?? headers["x-api-key"] ?? headers.cookie ?? "");
  const [, , kind] = url.split("/");
  return {
    headers: {
      vary: "accept-language",
      "content-type": "text/plain",
      "content-location": rewritten,
      "x-request-id": id,
      ...((kind === "private" || user !== "") && { "cache-control": "private" }),
      ...(kind === "session" && { "set-cookie": `session=${id}` }),
    },
    body: writeEcho({ id, url, user, language: headers["accept-language"] ?? "", upload: digest(body) }),
    trickle: url.endsWith("1"),
  };
}

export async function startWorld(ledger: Ledger) {
  let issued = 0;
  let revokedUpTo = 0;

  function work(request: IncomingMessage, body: Buffer) {
    if (mustRefuse(request.url ?? "", String(request.headers["x-user"])))
      ledger.violation(`${request.headers["x-request-id"]}: a stranger reached a host`);
    if (request.url?.startsWith("/inner") && body.length > MAX_UPLOAD)
      ledger.violation(`${request.headers["x-request-id"]}: a body past the limit reached a host`);
    if (request.method === "POST") ledger.posted(String(request.headers["x-request-id"]));
    return echo(request, body);
  }

  function withoutToken(name: string, answer: typeof echo) {
    return startServer((request, body) => {
      if (request.headers.authorization !== undefined) ledger.violation(`${name} was sent the token`);
      return answer(request, body);
    });
  }

  const host = () =>
    startServer((request, body) =>
      Number(request.headers.authorization?.replace("Bearer ", "")) > revokedUpTo
        ? work(request, body)
        : { status: 401 },
    );
  const hosts = [await host(), await host(), await host()];
  const others = {
    backup: await withoutToken("the backup", work),
    staging: await withoutToken("staging", echo),
    issuer: await startServer(() => ({
      body: JSON.stringify({ access_token: String(++issued), expires_in: 5 }),
    })),
    collector: await startServer(() => ({})),
  };

  const fleets = await startFleets();
  const gates = await startGates();

  /** Editions differ in what a reload keeps and what it drops: limits, tokens, cached replies. */
  function config(version: number, extraRoutes = 0) {
    const common = {
      upstream: "app",
      timeout: "600ms",
      idle_timeout: "2s",
      hedge_after: "60ms",
      compress: true,
      retry: { per_try_timeout: `${PER_TRY_MS}ms` },
      mirror: { upstream: "staging", percent: 30, timeout: "500ms", compare: true },
    };
    const oauth2 = {
      token_url: `http://${others.issuer.address}/token`,
      client_id: "weir",
      client_secret: `secret-${version >> 2}`,
      timeout: "500ms",
    };
    const pool = { keep_alive: "500ms" };
    return {
      listeners: ["127.0.0.1:0", { address: "127.0.0.2:0", http2: { prior_knowledge: true } }],
      admin: "127.0.0.1:0",
      // A modest flood is shed, and no connection is closed just as a request sets out on it.
      limits: { max_queue_time: "10ms", keep_alive: 0 },
      cache: { max_size: "128KiB" },
      tracing: { endpoint: `http://${others.collector.address}`, sample_percent: 10 },
      upstreams: {
        app: {
          ...pool,
          hosts: hosts.map(({ address }) => address),
          balance: version % 2 ? "least_request" : "round_robin",
          outlier: { base_ejection_time: "200ms", max_ejection_time: "500ms", max_ejection_percent: 100 },
          credentials: { oauth2 },
        },
        backup: { ...pool, hosts: others.backup.address },
        staging: { ...pool, hosts: others.staging.address },
        sso: { ...pool, hosts: gates.sso.address, outlier: false },
        ...fleets.upstreams,
      },
      routes: [
        ...fleets.routes,
        ...Array.from({ length: extraRoutes }, (_, index) => ({
          name: `extra-${index}`,
          match: { prefix: `/extra/${index}/` },
          upstream: "web",
        })),
        {
          ...common,
          name: "cached",
          match: { prefix: "/cached" },
          cache: {
            ttl: `${300 + (version % 3 ? 0 : 1)}ms`,
            stale_while_revalidate: "300ms",
            stale_if_error: "1m",
            per_user: true,
            max_body: "64KiB",
          },
          fallback: ["backup", { respond: { body: DEFAULT_BODY } }],
        },
        {
          ...common,
          name: "limited",
          match: { prefix: "/limited" },
          rate_limit: { requests: 1 + (version % 2), per: "1s", by: "header:x-api-key" },
        },
        ...gates.routes.map((route) => ({
          ...common,
          ...route,
          cache: { ttl: "300ms", stale_while_revalidate: "300ms", stale_if_error: "1m", per_user: true },
          rate_limit: { requests: 1000, by: "caller" },
          fallback: "backup",
        })),
        {
          ...common,
          name: "edge",
          match: { prefix: "/edge" },
          rewrite: { prefix: "/inner", reverse: true },
          max_request_body: MAX_UPLOAD,
          middleware: fileURLToPath(new URL("middleware.js", import.meta.url)),
          fallback: "backup",
        },
        { ...common, name: "plain", fallback: "backup" },
      ],
    };
  }

  return {
    hosts,
    ...others,
    fleets,
    gates,
    servers: [
      gates.login,
      gates.sso,
      ...hosts,
      ...fleets.web.hosts,
      ...fleets.rpc.hosts,
      ...Object.values(others),
    ],
    config,
    revokeTokens() {
      revokedUpTo = issued;
    },
  };
}

export type World = Awaited<ReturnType<typeof startWorld>>;
