import { once } from "node:events";
import { mkdirSync, renameSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { Agent } from "node:http";
import { join } from "node:path";
import { PassThrough } from "node:stream";
import { text } from "node:stream/consumers";
import { expect, it, onTestFinished } from "vitest";
import WebSocket, { WebSocketServer } from "ws";
import { ConfigFile } from "../../gateway/app/config-file.ts";
import { POLL_MS } from "../../gateway/app/watch.ts";
import { loadConfig } from "../../gateway/cli/load.ts";
import { backend } from "../support/backend.ts";
import { authority, saveFiles } from "../support/certificates.ts";
import { open, send } from "../support/client.ts";
import { ManualClock } from "../support/clock.ts";
import { gateway, proxyTo } from "../support/gateway.ts";
import { launch } from "../support/launch.ts";
import {
  advanceUntil,
  configOf,
  handshake,
  holdingBackend,
  http2,
  says,
  send2,
  spareAddress,
  type Weir,
} from "./support.ts";

const ADDRESSES = "listen: 127.0.0.1:0\nadmin: 127.0.0.1:0\n";
const yaml = (body: string) => `${ADDRESSES}routes: { name: main, respond: { body: ${body} } }`;
const to = (app: { address: string }, rest: object = {}, name = "app") => ({
  upstreams: { [name]: { hosts: app.address } },
  routes: { name: "main", upstream: name },
  ...rest,
});

async function fromFile(path: string) {
  const file = new ConfigFile(path, () => loadConfig(path));
  await file.read();
  return gateway(says("old"), { file });
}

const saying = (weir: Weir, body: string) =>
  advanceUntil(weir, POLL_MS, async () => (await weir.send()).text === body);

/** Runs one whole look at the files. */
async function poll(weir: Weir) {
  await weir.clock.advance(POLL_MS);
  await expect.poll(() => weir.clock.pending()).toContain(POLL_MS);
}

it.each([
  ["written in place", (path: string, content: string) => writeFileSync(path, content)],
  [
    "renamed into place",
    (path: string, content: string) => {
      writeFileSync(`${path}~`, content);
      renameSync(`${path}~`, path);
    },
  ],
])("follows a file that is %s, time after time", async (_, save) => {
  const path = join(saveFiles({ "weir.yaml": yaml("old") }), "weir.yaml");
  const weir = await fromFile(path);
  for (const body of ["second", "the third"]) {
    save(path, yaml(body));
    await saying(weir, body);
  }
  for (let times = 0; times < 3; times++) await poll(weir);
  expect(await weir.metric("weir_config_reloads_total", { result: "applied" })).toBe(2);
});

it("follows a ConfigMap's swap of links", async () => {
  const folder = saveFiles({});
  const publish = (body: string) => {
    mkdirSync(join(folder, `..${body}`));
    writeFileSync(join(folder, `..${body}`, "weir.yaml"), yaml(body));
    symlinkSync(`..${body}`, join(folder, "..data_tmp"));
    renameSync(join(folder, "..data_tmp"), join(folder, "..data"));
  };
  publish("old");
  symlinkSync("..data/weir.yaml", join(folder, "weir.yaml"));
  const weir = await fromFile(join(folder, "weir.yaml"));
  for (const body of ["two", "new"]) {
    publish(body);
    await saying(weir, body);
  }
});

it("waits for a writer to finish", async () => {
  const path = join(saveFiles({ "weir.yaml": yaml("old") }), "weir.yaml");
  const weir = await fromFile(path);
  for (const length of [0, 20, 60]) {
    writeFileSync(path, yaml("new").slice(0, length));
    await poll(weir);
  }
  writeFileSync(path, yaml("new"));
  await saying(weir, "new");
  expect(weir.eventsOf("config_rejected")).toEqual([]);
});

it("notices a change made while it was starting", async () => {
  const path = join(saveFiles({ "weir.yaml": yaml("old") }), "weir.yaml");
  const file = new ConfigFile(path, () => loadConfig(path));
  await file.read();
  writeFileSync(path, yaml("newer"));
  await saying(await gateway(says("old"), { file }), "newer");
});

it("keeps the old config while the file is bad or gone, and says so once", async () => {
  const path = join(saveFiles({ "weir.yaml": yaml("old") }), "weir.yaml");
  const weir = await fromFile(path);
  expect(await weir.metric("weir_config_last_reload_successful")).toBe(1);
  writeFileSync(path, `${ADDRESSES}routes: { upstream: nowhere }`);
  for (let times = 0; times < 5; times++) await poll(weir);
  const error = expect.stringContaining(`${path}:3:11: error: routes.upstream: no upstream is named`);
  expect(weir.eventsOf("config_rejected")).toMatchObject([{ error }]);
  expect(weir.running.lastReload).toMatchObject({ error });
  await expect.poll(() => weir.logs).toContainEqual(expect.objectContaining({ error }));
  expect(await weir.metric("weir_config_last_reload_successful")).toBe(0);

  rmSync(path);
  expect(await weir.running.reload()).toEqual({ applied: false, error: `${path}: error: no such file` });
  expect((await weir.send()).text).toBe("old");

  writeFileSync(path, yaml("new"));
  await saying(weir, "new");
  expect(await weir.metric("weir_config_last_reload_successful")).toBe(1);
  expect(await weir.metric("weir_config_reloads_total", { result: "rejected" })).toBe(2);
});

it("tries again when a certificate that the file names arrives", async () => {
  const folder = saveFiles({ "weir.yaml": yaml("old") });
  const weir = await fromFile(join(folder, "weir.yaml"));
  writeFileSync(
    join(folder, "weir.yaml"),
    `${yaml("new")}\nupstreams: { a: { hosts: "https://127.0.0.1", tls: { ca: ca.pem } } }`,
  );
  expect((await weir.running.reload()).error).toMatch(
    /weir\.yaml:4:\d+: error: upstreams.a.tls.ca: .*no such file/,
  );
  writeFileSync(join(folder, "ca.pem"), authority().ca);
  await saying(weir, "new");
});

it.each([
  ["is invalid", () => "routes: { upstream: nowhere }"],
  ["names other certificates, which are missing", (good: string) => good.replace("cert: cert", "cert: gone")],
])("takes up a renewed certificate while the file %s", async (_, spoil) => {
  const { issue } = authority();
  const tls = "{ certificates: { cert: cert, key: key } }";
  const good = `admin: 127.0.0.1:0\nlisteners: { name: web, address: 0, tls: ${tls} }\nroutes: { respond: {} }`;
  const folder = saveFiles({ "weir.yaml": good, ...issue("old.test") });
  const path = join(folder, "weir.yaml");
  const file = new ConfigFile(path, () => loadConfig(path));
  const { config } = await file.read();
  const clock = new ManualClock();
  const running = await launch(config, { file, clock, logs: new PassThrough().resume() });
  onTestFinished(() => running.close(0));
  writeFileSync(path, spoil(good));
  const { error } = await running.reload();
  expect(error).toContain(path);

  for (const [name, pem] of Object.entries(issue("renewed.test"))) writeFileSync(join(folder, name), pem);
  const subject = async () => {
    await clock.advance(POLL_MS);
    return (await handshake(running.url, { rejectUnauthorized: false })).getPeerCertificate().subject.CN;
  };
  await expect.poll(subject).toBe("renewed.test");
  expect(running.lastReload).toMatchObject({ error });
});

it("reloads through the admin API, and lets a burst of reloads share the work", async () => {
  const path = join(saveFiles({ "weir.yaml": yaml("old") }), "weir.yaml");
  const weir = await fromFile(path);
  writeFileSync(path, yaml("new"));
  expect((await send(weir.adminUrl, "/api/reload", { method: "POST" })).status).toBe(200);
  expect((await weir.send()).text).toBe("new");
  await Promise.all(Array.from({ length: 50 }, () => weir.running.reload()));
  expect(weir.eventsOf("config_reloaded")).toHaveLength(2);
});

it("keeps ejections, buckets and counters of what is unchanged", async () => {
  const config = {
    upstreams: {
      app: {
        hosts: (await backend(500)).address,
        outlier: { consecutive_5xx: 1, max_ejection_percent: 100 },
      },
    },
    routes: [{ name: "main", upstream: "app", rate_limit: { requests: 2, per: "1h" } }],
  };
  const weir = await gateway(config);
  expect((await weir.send()).status).toBe(500);
  await weir.running.apply(
    configOf({ ...config, routes: [{ match: { prefix: "/new" }, respond: {} }, ...config.routes] }),
  );
  expect([(await weir.send()).cause, (await weir.send()).cause]).toEqual([
    "no_healthy_upstream",
    "rate_limited",
  ]);
  await weir.ended(3);
  expect(await weir.metric("weir_requests_total", { route: "main" })).toBe(3);
});

it("adds and removes listeners, and lets streams outlive their listener and upstream", async () => {
  const app = await holdingBackend();
  new WebSocketServer({ server: app.server }).on("connection", (peer) =>
    peer.on("message", (data) => peer.send(data)),
  );
  const weir = await proxyTo(app, {
    listeners: { name: "old", address: await spareAddress() },
    route: { idle_timeout: 0 },
  });
  const socket = new WebSocket(weir.url.replace("http", "ws"));
  await once(socket, "open");
  const opening = open(weir.url);
  (await app.held()).write("one ");
  const stream = await opening;

  await weir.running.apply(configOf({ ...says("new"), listeners: { name: "new", address: 0 } }));
  await expect(send(weir.url)).rejects.toThrow("ECONNREFUSED");
  expect((await send(weir.running.url)).text).toBe("new");
  await weir.clock.advance(60_000);
  socket.send("ping");
  expect(String((await once(socket, "message"))[0])).toBe("ping");
  (await app.held()).end("two");
  expect(await text(stream)).toBe("one two");
  expect(await weir.scrape()).not.toContain('listener="old"');
});

it("renames a listener without touching its connections", async () => {
  const address = await spareAddress();
  const listener = (name: string) => ({
    ...says(name),
    listeners: { name, address, http2: { prior_knowledge: true } },
  });
  const weir = await gateway(listener("old"));
  const session = await http2(weir.url);
  await weir.running.apply(configOf(listener("new")));
  expect((await send2(session)).text).toBe("new");
  expect(await weir.ended()).toMatchObject({ listener: "new" });
});

it("moves a listener to another address on the same port, or else puts it back", async () => {
  const address = await spareAddress();
  const moved = address.replace(".7:", ".8:");
  const weir = await gateway({ ...says("old"), listen: address });
  const busy = (await backend()).address;
  await expect(weir.running.apply(configOf({ ...says("new"), listeners: [moved, busy] }))).rejects.toThrow(
    "in use",
  );
  expect((await send(`http://${address}`)).text).toBe("old");
  await weir.running.apply(configOf({ ...says("new"), listen: moved }));
  expect((await send(`http://${moved}`)).text).toBe("new");
  await expect(send(`http://${address}`)).rejects.toThrow("ECONNREFUSED");
});

it("changes nothing, and leaves nothing open, when a reload fails half-way", async () => {
  const [app, other] = [await backend(), await backend()];
  const weir = await proxyTo(app);
  const [timers, config, spare] = [weir.clock.pending(), weir.running.config, await spareAddress()];
  const upstreams = { other: { hosts: other.address, health_check: { path: "/" } } };
  const next = { upstreams, routes: { upstream: "other" }, listeners: [spare, other.address] };
  await expect(weir.running.apply(configOf(next))).rejects.toThrow(`${other.address} is in use`);
  await expect(weir.running.apply(configOf({ ...says("new"), admin: spare }))).rejects.toThrow("restart");

  expect([weir.clock.pending(), weir.running.config]).toEqual([timers, config]);
  await expect(send(`http://${spare}`)).rejects.toThrow("ECONNREFUSED");
  await weir.send();
  await weir.clock.advance(60_000);
  expect([app.seen.length, other.seen.length]).toEqual([1, 0]);
});

it("switches back if routes fail to compile", async () => {
  const weir = await proxyTo(await backend());
  const broken = { ...configOf(to({ address: "127.0.0.1:1" })), upstreams: {} };
  await expect(weir.running.apply(broken)).rejects.toThrow("no upstream named");
  expect(weir.events.splice(0).map(({ type }) => type)).toContain("fault");
  expect((await weir.send()).status).toBe(200);
});

it("opens no port for a reload that a shutdown overtakes", async () => {
  const weir = await gateway(says("old"));
  const spare = await spareAddress();
  const reloading = expect(weir.running.apply(configOf({ ...says("new"), listen: spare }))).rejects.toThrow(
    "shutting down",
  );
  await Promise.resolve();
  await weir.running.close(0);
  await reloading;
  await expect(send(`http://${spare}`)).rejects.toThrow("ECONNREFUSED");
  expect(weir.clock.pending()).toEqual([]);
});

it("drops the series of 100 routes and hosts that came and went", async () => {
  const app = await backend();
  const weir = await gateway(says("hello"));
  const sizes: number[] = [];
  for (let round = 1; round <= 100; round++) {
    const host = await backend();
    const upstreams = { app: { hosts: host.address }, [`passing-${round}`]: { hosts: app.address } };
    await weir.running.apply(configOf({ upstreams, routes: { name: `passing-${round}`, upstream: "app" } }));
    expect((await weir.send()).status).toBe(200);
    await weir.ended(round);
    await weir.running.apply(configOf(to(app)));
    await expect.poll(() => host.sockets.size, { interval: 1 }).toBe(0);
    if (round !== 10 && round !== 100) continue;
    const series = (await weir.scrape()).split("\n").filter((line) => line.startsWith("weir_"));
    expect(series.filter((line) => line.includes("passing-") || line.includes(`"${host.address}"`))).toEqual(
      [],
    );
    sizes.push(series.length);
  }
  expect(sizes[1]).toBe(sizes[0]);
});

it("loses no request through 100 reloads under load", async () => {
  const echo = (reply, { body }) => setImmediate(() => reply.end(body));
  const apps = [await backend(echo), await backend(echo)];
  const main = { name: "main", address: 0, http2: { prior_knowledge: true } };
  const version = (round: number) => {
    const listeners = [
      { ...main, limits: { max_headers: 100 + round } },
      { name: `extra-${round}`, address: 0 },
    ];
    return to(apps[round % 2], { listeners, access_log: false }, `app-${round % 3}`);
  };
  const weir = await gateway(version(0));
  const agent = new Agent({ keepAlive: true });
  onTestFinished(() => agent.destroy());
  const session = await http2(weir.url);
  const clients = [
    (body: string) => weir.send("/", { method: "POST", body, agent }),
    (body: string) => weir.send("/", { method: "POST", body }),
    (body: string) => send2(session, { ":method": "POST" }, body),
  ];

  let sent = 0;
  let running = true;
  const load = [...clients, ...clients, ...clients].map(async (post) => {
    while (running) {
      const body = String(++sent);
      expect(await post(body)).toMatchObject({ status: 200, text: body });
    }
  });
  const reloads = async () => {
    for (let round = 1; round <= 100; round++) {
      await weir.ended(weir.exchanges.length + 3);
      await weir.running.apply(configOf(version(round)));
    }
    running = false;
  };
  await Promise.all([...load, reloads()]);
  expect(apps.map(({ seen }) => seen.length > 0)).toEqual([true, true]);
  expect(apps[0].seen.length + apps[1].seen.length).toBe(sent);
});
