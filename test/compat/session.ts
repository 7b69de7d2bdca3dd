/**
 * One run of a gateway in which every policy acts, and what it showed of itself.
 * Each step waits for its effect, and no reply has to beat a timer, so a slow machine sees the same.
 */
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { connect } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { authority } from "../support/certificates.ts";
import { recorded, shapeOf } from "./facts.ts";
import { type Cleanups, serve, until, weir } from "./program.ts";
import { inbox, listen, refusing } from "./servers.ts";

const TOKEN = "made-up-token";
const JSON_TYPE = { "content-type": "application/json" };
const EVENTS = ["host_ejected", "ejection_blocked", "host_restored", "host_unhealthy", "host_healthy"];

async function surroundings(cleanups: Cleanups) {
  const state = { mended: false };
  const seen = new Set<string>();
  function app(request, response) {
    const isFirst = !seen.has(request.url);
    seen.add(request.url);
    if (request.url.startsWith("/hang") || (request.url === "/hedged" && isFirst)) return;
    if (request.url === "/reset") request.socket.destroy();
    else if (request.url === "/garbled") request.socket.end("not HTTP\r\n\r\n");
    else if (request.url === "/token")
      response.writeHead(200, JSON_TYPE).end('{"access_token":"t","token_type":"Bearer","expires_in":3600}');
    else if (request.url === "/down" || (request.url === "/retried" && isFirst))
      response.writeHead(503).end();
    else if (request.url === "/health") response.writeHead(state.mended ? 200 : 503).end();
    else response.writeHead(200, JSON_TYPE).end('{"price":1}');
  }
  return {
    state,
    first: await listen(cleanups, app),
    second: await listen(cleanups, app),
    staging: await listen(cleanups, (_, response) => response.writeHead(200, JSON_TYPE).end('{"price":2}')),
    patient: await listen(cleanups, (request, response) =>
      state.mended ? response.end() : request.socket.destroy(),
    ),
    dead: await refusing(cleanups),
    collector: await inbox(cleanups),
    webhook: await inbox(cleanups),
  };
}

function configFor({ first, second, staging, patient, dead, collector, webhook }) {
  const route = (name: string, rest: object) => ({ name, match: { prefix: `/${name}` }, ...rest });
  const signedIn = (path: string) => ({
    hosts: first.address,
    credentials: {
      oauth2: { token_url: first.url + path, client_id: "a", client_secret: "b", timeout: "1m" },
    },
  });
  const once = { requests: 1, per: "1h" };
  return {
    listeners: [
      { name: "plain", address: "127.0.0.1:0" },
      { name: "tls", address: "127.0.0.1:0", tls: { certificates: [authority().issue("shop.test")] } },
    ],
    admin: "127.0.0.1:0",
    limit_store: `redis://${dead}`,
    tracing: { endpoint: collector.url, sample_percent: 100 },
    notify: webhook.url,
    upstreams: {
      app: { hosts: [first.address, second.address], outlier: false },
      named: { hosts: `localhost:${first.port}`, dns: { family: "v4", timeout: "1m" } },
      // Apart from app, whose kept-alive connections would give a reset another cause.
      broken: { hosts: second.address, outlier: false },
      staging: { hosts: staging.address },
      half: { hosts: [dead, first.address], outlier: { consecutive_5xx: 1, base_ejection_time: "1h" } },
      dead: { hosts: dead, outlier: { consecutive_5xx: 1 } },
      mending: {
        hosts: [patient.address, first.address],
        outlier: { consecutive_5xx: 1, base_ejection_time: "20ms" },
      },
      checked: { hosts: first.address, health_check: { path: "/health", interval: "100ms", timeout: "1m" } },
      signed: signedIn("/token"),
      unsigned: signedIn("/down"),
    },
    routes: [
      ...["named", "dead", "mending", "checked", "signed", "unsigned"].map((name) =>
        route(name, { upstream: name }),
      ),
      ...["reset", "garbled"].map((name) => route(name, { upstream: "broken", retry: false })),
      route("ok", { upstream: "app" }),
      route("half", { upstream: "half", retry: true }),
      route("retried", { upstream: "app", retry: true }),
      route("hedged", { upstream: "app", hedge_after: "10ms" }),
      route("hang", { upstream: "app", timeout: 0 }),
      route("late", { upstream: "app", timeout: "50ms", rewrite: { path: "/hang" } }),
      route("down", { upstream: "app", retry: { retries: 1 }, fallback: { respond: { body: "spare" } } }),
      route("cached", { upstream: "app", cache: { ttl: "1h" } }),
      route("limited", { upstream: "app", rate_limit: { ...once, by: "ip" } }),
      route("shared", { upstream: "app", rate_limit: { ...once, shared: true } }),
      route("fault", { upstream: "app", fault: { abort: 503 } }),
      route("mirrored", { upstream: "app", mirror: { upstream: "staging", compare: true, timeout: "1m" } }),
      route("unknown", { refuse: "unknown_upstream" }),
    ],
  };
}

async function replyFacts(subject: string, reply: Response) {
  const type = reply.headers.get("content-type")?.split(";")[0];
  const body = await reply.text();
  const shape = type?.endsWith("json") ? shapeOf(subject, JSON.parse(body)) : [];
  return [`${subject} gives ${reply.status} ${type}`, ...shape];
}

async function problemFacts(reply: Response) {
  const { cause } = await reply.clone().json();
  const error = /error=(\w+)/.exec(reply.headers.get("proxy-status") ?? "")?.[1];
  return [
    ...(await replyFacts(cause, reply)),
    `${cause} proxy-status error=${error}`,
    ...["x-request-id", "cache-control", "retry-after", "ratelimit", "ratelimit-policy"]
      .filter((name) => reply.headers.has(name))
      .map((name) => `${cause} header ${name}`),
  ];
}

export async function runSession(cleanups: Cleanups) {
  const world = await surroundings(cleanups);
  const folder = mkdtempSync(join(tmpdir(), "weir-"));
  cleanups.push(() => rmSync(folder, { recursive: true }));
  const file = join(folder, "weir.json");
  const config = configFor(world);
  writeFileSync(file, JSON.stringify(config));
  const gateway = await serve(["run", "-c", file], cleanups, { WEIR_ADMIN_TOKEN: TOKEN });

  const facts: Record<string, string[]> = { admin: [], problems: [], commands: [], filters: [] };
  const send = (path: string, headers = {}) => fetch(gateway.url + path, { headers });
  const call = async (path: string, headers = {}) => (await send(path, headers)).text();
  const read = async (path: string, headers = {}) => (await fetch(gateway.admin + path, { headers })).text();
  async function ask(request: string, init: RequestInit = {}, note = "") {
    const [method, path] = request.split(" ");
    facts.admin.push(
      ...(await replyFacts(request + note, await fetch(gateway.admin + path, { method, ...init }))),
    );
  }

  async function sendTraffic() {
    const traceparent = "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01";
    await call("/ok?page=1", { traceparent, "x-request-id": "known" });
    for (const name of "named signed retried hedged down cached cached limited shared mirrored".split(" "))
      await call(`/${name}`);
    for (const name of "nowhere limited dead reset garbled late fault unknown unsigned".split(" "))
      facts.problems.push(...(await problemFacts(await send(`/${name}`))));
    await text(connect(Number(new URL(gateway.url).port), "127.0.0.1").end("not HTTP\r\n\r\n"));
    const tlsPort = Number(new URL(gateway.logged("listening").listeners[1]).port);
    await text(connect(tlsPort, "127.0.0.1").end("not TLS\r\n\r\n")).catch(() => {});
    await until("a comparison", async () => JSON.parse(await read("/api/mirrors")).mirrors[0].compared);
  }

  async function failAndMendHosts() {
    const callUntil = (path: string, event: string, upstream: string) =>
      until(`${event} in ${upstream}`, async () => {
        await call(path);
        return gateway.lines().some((line) => line.event === event && line.upstream === upstream);
      });
    await callUntil("/half", "host_ejected", "half");
    await callUntil("/dead", "ejection_blocked", "dead");
    await callUntil("/mending", "host_ejected", "mending");
    await until("a failed check", () => gateway.logged("host_unhealthy"));
    facts.problems.push(...(await problemFacts(await send("/checked"))));
    await ask("GET /api/upstreams");
    world.state.mended = true;
    await callUntil("/mending", "host_restored", "mending");
    await until("every notice", () =>
      EVENTS.every((type) => world.webhook.json().some((sent) => sent.type === type)),
    );
    await until("the store to be missed", () => gateway.logged("limit_store_down"));
  }

  async function cancelARequest() {
    const reply = send("/hang", { "x-user": "42" });
    await until("a request in flight", async () => {
      const { requests } = JSON.parse(await read("/api/requests?route=hang"));
      return requests[0]?.attempts.length;
    });
    await ask("GET /api/requests");
    await ask("DELETE /api/requests?header=x-user:42");
    facts.problems.push(...(await problemFacts(await reply)));
  }

  async function runCommands() {
    async function run(line: string, running = weir(line.split(" "), { WEIR_ADMIN_URL: gateway.admin })) {
      const { status, stdout } = await running.ended;
      const [command = ""] = line.split(" ");
      facts.commands.push(`${line} exits ${status}`);
      if (line.includes("--json") && stdout !== "")
        facts.commands.push(...shapeOf(command, JSON.parse(stdout)));
    }
    await run("status --json");
    await run("diff --json --min-samples 1");
    await run("diff --route mirrored --min-samples 1 --max-mismatch 100 --wait 1m");

    const line =
      "tap --json -n 1 --route down --upstream app --method GET --status 2xx --cause upstream_error " +
      "--outcome saved --header x-user:42 --text down";
    const hosts = [world.first, world.second].flatMap(({ address }) => ["--host", address]);
    const tap = weir([...line.split(" "), ...hosts, "--admin", gateway.admin]);
    cleanups.push(() => tap.child.kill("SIGKILL"));
    // The tap speaks on standard error once it is listening.
    await until("the tap to open", () => tap.output.stderr || tap.child.exitCode !== null);
    await until("the tap to end", async () => {
      await call("/down", { "x-user": "42" });
      return tap.child.exitCode !== null;
    });
    await run(line, tap);
    await run("diff --reset");
  }

  async function askTheAdminPort() {
    await ask("GET /api/status?routes=1");
    await until("a second of traffic", async () => {
      const { seconds } = JSON.parse(await read("/api/traffic"));
      return seconds.some(({ p50_ms }) => typeof p50_ms === "number");
    });
    const paths = [
      "/ /healthz /ready /metrics /api/status /api/traffic /api/upstreams /api/events /api/events?after=1",
      "/api/recent?limit=1000 /api/requests/known /api/requests/unknown /api/mirrors /api/mirrors?route=mirrored",
      "/api/cache /api/recent?misspelt=1 /stats /stats?format=json /stats?usedonly&filter=cluster /stats/prometheus",
      "/clusters /clusters?format=json /listeners /listeners?format=json /server_info /quitquitquit",
    ].flatMap((line) => line.split(" "));
    for (const path of paths) await ask(`GET ${path}`);

    const proxied = { "x-forwarded-for": "192.0.2.1" };
    for (const path of [
      "/healthz",
      "/ready",
      "/metrics",
      "/api/status",
      "/api/events",
      "/stats",
      "/api/config",
    ]) {
      const reply = await fetch(gateway.admin + path, { headers: proxied });
      await reply.text();
      facts.admin.push(`GET ${path} without the token gives ${reply.status}`);
    }
    const trusted = await fetch(`${gateway.admin}/api/config`, {
      headers: { ...proxied, authorization: `Bearer ${TOKEN}` },
    });
    // What lies deeper is pinned with the config files.
    facts.admin.push(
      ...Object.keys(await trusted.json()).map((key) => `GET /api/config with the token .${key}`),
    );

    for (const fact of recorded("filters")) {
      const reply = await fetch(`${gateway.admin}/api/recent?limit=1&${fact}`);
      await reply.text();
      if (reply.ok) facts.filters.push(fact);
    }

    const tap = await fetch(`${gateway.admin}/api/tap?route=ok&per_second=10`);
    const trial = { method: "POST", path: "/ok", headers: { a: "b" }, body: "c", listener: "plain" };
    await ask("POST /api/try", { body: JSON.stringify(trial), headers: JSON_TYPE });
    let stream = "";
    for await (const chunk of tap.body ?? []) {
      stream += Buffer.from(chunk);
      const data = /^data: (.*)\n/m.exec(stream)?.[1];
      if (data === undefined) continue;
      facts.admin.push(...shapeOf(`GET /api/tap ${tap.headers.get("content-type")}`, JSON.parse(data)));
      break;
    }
  }

  async function changeThings() {
    await ask("DELETE /api/cache?route=cached&host=shop.test&path=/cached&prefix=/");
    await ask("POST /api/mirrors/reset");
    await ask("POST /healthcheck/fail");
    await ask("GET /ready", {}, " when failed");
    await ask("POST /healthcheck/ok");
    writeFileSync(file, JSON.stringify({ ...config, misspelt: true }));
    await ask("POST /api/reload", {}, " of a bad file");
    await ask("GET /api/status", {}, " after a bad file");
    writeFileSync(file, JSON.stringify(config));
    await ask("POST /api/reload");
  }

  await sendTraffic();
  await failAndMendHosts();
  await cancelARequest();
  await askTheAdminPort();
  const scrapes = {
    metrics: await read("/metrics"),
    openMetrics: await read("/metrics", { accept: "application/openmetrics-text" }),
    envoyMetrics: await read("/stats/prometheus"),
    envoyStats: await read("/stats"),
    envoyClusters: await read("/clusters"),
  };
  await runCommands();
  await changeThings();
  await until("the spans", () => world.collector.received.some(({ body }) => body.includes('"POST ok"')));
  gateway.child.kill("SIGTERM");
  facts.commands.push(`run exits ${(await gateway.ended).status} on SIGTERM`);
  return {
    ...facts,
    ...scrapes,
    lines: gateway.lines(),
    notices: world.webhook.json(),
    exports: world.collector.json(),
  };
}
