/**
 * The Compose stack on loopback, without Grafana, and with an OTLP receiver in Tempo's place.
 * It runs the shipped files; only their addresses and intervals are changed.
 */
import { createServer } from "node:net";
import { join } from "node:path";
import { Writable } from "node:stream";
import { expect, onTestFinished, vi } from "vitest";
import { parse, stringify } from "yaml";
import { loadConfig } from "../../gateway/cli/load.ts";
import { parseConfig } from "../../gateway/config/parse.ts";
import { type Clock, systemClock } from "../../gateway/core/clock.ts";
import { startSurroundings } from "../../gateway/demo/around.ts";
import { bearer, issuer } from "../auth/support.ts";
import { backend, serve } from "../support/backend.ts";
import { send } from "../support/client.ts";
import { launch } from "../support/launch.ts";
import { start } from "./programs.ts";
import { compose, read, scratch, withSharedLimit, yaml } from "./shipped.ts";

const DEMO_SPEED = 3;
const RULE_SPEED = 10;
const LISTENING = /msg="Listening on" address=(\S+)/;

const fastClock: Clock = {
  now: () => systemClock.now() * DEMO_SPEED,
  wall: systemClock.wall,
  after: (ms, run) => systemClock.after(ms / DEMO_SPEED, run),
};

function hastened(text: string) {
  const seconds = { s: 1, m: 60, h: 3600 };
  return text.replace(
    /(?<=\[|offset |for: |_wait: |_interval: )(\d+)([smh])\b/g,
    (_, count, unit) => `${(count * seconds[unit] * 1000) / RULE_SPEED}ms`,
  );
}

/** A service's own flags, with its paths inside `root` and on a free port. */
function flagsOf(service: string, root: string) {
  const flags = compose.services[service].command.map((flag) => flag.replace("=/", `=${root}/`));
  return [...flags, "--web.listen-address=127.0.0.1:0"];
}

async function startStore(program: string) {
  // Its port stays bound on another loopback address, so nobody takes it.
  const { port } = await serve(createServer());
  await start(program, ["--bind", "127.0.0.8", "--port", String(port), "--save", ""]).printed(
    /Ready to accept/,
  );
  return `127.0.0.8:${port}`;
}

function shippedConfig(addresses: (text: string) => string) {
  return addresses(withSharedLimit(read("deploy/weir/weir.yaml"))).replace(/0\.0\.0\.0:\d+/g, "127.0.0.1:0");
}

async function configOf(text: string) {
  return (await loadConfig(join(scratch({ "weir.yaml": text }), "weir.yaml"))).config;
}

/** What the demo cannot be relied on for: reloads, a change of hosts, an objective, gRPC, and 4xx. */
async function useTheRest(gateway, shipped: string) {
  const config = parse(shipped);
  config.routes.unshift({
    name: "rpc",
    match: { prefix: "/rpc" },
    upstream: "rpc",
    objective: { success: 99, latency: "1s" },
  });
  const [first, second] = await Promise.all([
    backend(200),
    backend((reply) =>
      reply.writeHead(Number(reply.req.headers["x-status"] ?? 200), { "grpc-status": "16" }).end(),
    ),
  ]);
  for (const { address } of [first, second]) {
    config.upstreams.rpc = { hosts: [address] };
    await gateway.apply(await configOf(stringify(config)));
  }
  for (let call = 0; call < 5; call++) {
    await send(gateway.url, "/rpc/Call", { method: "POST", headers: { "content-type": "application/grpc" } });
    for (const status of ["401", "429"])
      await send(gateway.url, "/rpc/page", { headers: { "x-status": status } });
  }
}

/** A body limit, compression and middleware. Their counters are scraped at zero first, so that they have a rate. */
async function useBodies(gateway, prometheus) {
  const [edge] = parseConfig({
    routes: {
      name: "edge",
      match: { prefix: "/edge" },
      respond: { body: "text ".repeat(300), headers: { "content-type": "text/plain" } },
      max_request_body: 1,
      compress: true,
      middleware: (_, next) => next(),
    },
  }).routes;
  await gateway.apply({ ...gateway.config, routes: [edge, ...gateway.config.routes] });
  const scraped = async () => (await prometheus("query", { query: "weir_middleware_seconds_total" })).result;
  await expect.poll(scraped, { timeout: 60_000, interval: 200 }).not.toEqual([]);
  await send(gateway.url, "/edge", { headers: { "accept-encoding": "gzip" } });
  await send(gateway.url, "/edge", { method: "POST", body: "too long" });
}

/** A guarded split. One request makes its series, and one after a scrape gives them a rate. */
async function useSplit(gateway, prometheus) {
  const split = [{ upstream: "rpc", weight: 1 }];
  const route = {
    ...gateway.config.routes.find(({ name }) => name === "rpc"),
    upstream: undefined,
    split,
    split_guard: true,
  };
  await gateway.apply({
    ...gateway.config,
    routes: gateway.config.routes.map((it) => (it.name === "rpc" ? route : it)),
  });
  await send(gateway.url, "/rpc/page");
  const scraped = async () => (await prometheus("query", { query: "weir_split_wait_seconds_count" })).result;
  await expect.poll(scraped, { timeout: 60_000, interval: 200 }).not.toEqual([]);
  await send(gateway.url, "/rpc/page");
}

/** A route that fetches an issuer's keys, with a request that passes and one that does not. */
async function useAuth(gateway) {
  const { jwt, key } = await issuer();
  const auth = { jwt };
  const [guarded] = parseConfig({
    routes: { name: "guarded", match: { prefix: "/guarded" }, respond: { body: "secret" }, auth },
  }).routes;
  await gateway.apply({ ...gateway.config, routes: [guarded, ...gateway.config.routes] });
  const token = await key.sign({ exp: Date.now() / 1000 + 3600 });
  expect((await send(gateway.url, "/guarded", bearer(token))).status).toBe(200);
  expect((await send(gateway.url, "/guarded")).status).toBe(401);
}

async function startGateway(addresses: (text: string) => string) {
  const config = await configOf(shippedConfig(addresses));
  const logs = { text: "" };
  const stream = new Writable({
    write(chunk, _, done) {
      logs.text += chunk;
      done();
    },
  });
  const gateway = await launch(config, { clock: fastClock, logs: stream });
  onTestFinished(() => gateway.close(0));
  return { gateway, logs };
}

async function startAlertmanager(program: string, addresses: (text: string) => string) {
  const config = hastened(addresses(read("deploy/alertmanager/alertmanager.yml")));
  const root = scratch({ "etc/alertmanager/alertmanager.yml": config });
  return start(program, flagsOf("alertmanager", root)).printed(LISTENING);
}

async function startPrometheus(program: string, weir: string, alertmanager: string) {
  const config = yaml("prometheus.yml");
  const [job] = config.scrape_configs;
  config.global = { ...config.global, scrape_interval: "1s", evaluation_interval: "500ms" };
  config.alerting.alertmanagers[0].static_configs[0].targets = [alertmanager];
  job.dns_sd_configs = undefined;
  job.static_configs = [{ targets: [weir] }];
  const root = scratch({
    "etc/prometheus/prometheus.yml": stringify(config),
    "etc/prometheus/deploy/prometheus/rules.yml": hastened(read("deploy/prometheus/rules.yml")),
  });
  const running = start(program, flagsOf("prometheus", root));
  const url = `http://${await running.printed(LISTENING)}`;
  await running.printed(/Server is ready/);
  return async (endpoint: string, parameters: Record<string, string | number> = {}) => {
    const { text } = await send(url, `/api/v1/${endpoint}?${new URLSearchParams(parameters)}`);
    const { error, data } = JSON.parse(text);
    expect(error, JSON.stringify(parameters)).toBeUndefined();
    return data;
  };
}

export async function startStack(programs: Record<string, string>) {
  const screen = { text: "" };
  const write = (text: string) => {
    screen.text += text;
  };
  const demo = await startSurroundings({ host: "127.0.0.1", port: 0 }, { write, colour: false }, fastClock);
  onTestFinished(demo.close);
  const collector = await backend((reply) => reply.end("{}"));
  vi.stubEnv("OTEL_EXPORTER_OTLP_ENDPOINT", `http://${collector.address}`);
  onTestFinished(() => void vi.unstubAllEnvs());

  const store = await startStore(programs["valkey-server"]);
  const addresses = (text: string) =>
    text.replace(/demo:808(\d)/g, (_, nth) => demo.backends.all[nth].address).replace("valkey:6379", store);
  const { gateway, logs } = await startGateway(addresses);
  const alertmanager = await startAlertmanager(programs["prometheus-alertmanager"], addresses);
  const prometheus = await startPrometheus(programs.prometheus, new URL(gateway.adminUrl).host, alertmanager);

  const patiently = { timeout: 60_000, interval: 200 };
  await expect
    .poll(async () => (await prometheus("query", { query: "up == 1" })).result, patiently)
    .toHaveLength(1);
  await expect
    .poll(async () => (await prometheus("alertmanagers")).activeAlertmanagers, patiently)
    .toHaveLength(1);
  await demo.play({ url: gateway.url, adminUrl: gateway.adminUrl, token: undefined });

  /** What the collector holds, with attributes as an object. */
  const spans = () =>
    collector.seen
      .flatMap(({ body }) => JSON.parse(String(body)).resourceSpans)
      .flatMap(({ scopeSpans }) => scopeSpans.flatMap((scope) => scope.spans))
      .map((span) => ({
        ...span,
        attributes: Object.fromEntries(
          span.attributes.map(({ key, value }) => [key, Object.values(value)[0]]),
        ),
      }));
  return {
    backends: demo.backends,
    gateway,
    screen,
    logs,
    prometheus,
    alertmanager,
    spans,
    async useTheRest() {
      await useTheRest(gateway, shippedConfig(addresses));
      await useAuth(gateway);
      await useBodies(gateway, prometheus);
      await useSplit(gateway, prometheus);
    },
  };
}
