import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { existsSync, linkSync, readdirSync, readFileSync, statSync, symlinkSync } from "node:fs";
import { Agent, createServer } from "node:http";
import { createServer as createHttp2Server } from "node:http2";
import { connect, type Server } from "node:net";
import { join } from "node:path";
import { describe, expect, it, onTestFinished } from "vitest";
import WebSocket, { WebSocketServer } from "ws";
import { weir as program } from "../cli/program.ts";
import { backend } from "../support/backend.ts";
import { saveFiles } from "../support/certificates.ts";
import { type Options, send } from "../support/client.ts";
import { gateway, proxyTo } from "../support/gateway.ts";
import { app } from "../upstream/support.ts";
import { configOf, holdingBackend, http2, says, send2 } from "./support.ts";

const newPath = () => join(saveFiles({}), "App.sock");
const sendTo = (socketPath: string, options?: Options) =>
  send("http://localhost", "/", { socketPath, ...options });
const modeOf = (path: string) => (statSync(path).mode & 0o777).toString(8);
const at = (path: string, more = {}) => ({
  ...says("hello"),
  listeners: [{ address: `unix:${path}`, ...more }],
});
const echoHost = () => createServer(({ headers }, reply) => reply.end(headers.host));

async function serveAt(server: Server, path = newPath()) {
  onTestFinished(() => void server.close());
  await once(server.listen(path), "listening");
  return path;
}

describe("a host", () => {
  it("is reached, checked and named by its socket", async () => {
    const checked: unknown[] = [];
    const server = echoHost().on(
      "request",
      ({ url, headers }) => url === "/up" && checked.push(headers.host),
    );
    const host = `unix:${await serveAt(server)}`;
    const weir = await proxyTo(host, { upstream: { health_check: "/up" } });
    await expect.poll(() => app(weir).checks.passed).toBe(1);
    expect(checked).toEqual(["localhost"]);
    expect((await weir.send("/", { headers: { host: "shop.test" } })).text).toBe("shop.test");
    expect((await weir.ended()).attempts).toMatchObject([{ host }]);
    expect(await weir.scrape()).toContain(`host="${host}"`);
    expect((await send(weir.adminUrl, "/api/upstreams")).text).toContain(`"${host}"`);
  });

  it("speaks HTTP/2", async () => {
    const path = await serveAt(createHttp2Server((_, reply) => reply.end("h2")));
    const weir = await proxyTo(`unix://${path}`, { upstream: { protocol: "http2" } });
    expect((await weir.send()).text).toBe("h2");
  });

  it("is passed over while its socket is missing", async () => {
    const weir = await proxyTo([`unix:${newPath()}`, `unix:${await serveAt(echoHost())}`], {
      route: { retry: true },
    });
    for (const _ of [1, 2]) expect((await weir.send("/", { method: "POST", body: "x" })).status).toBe(200);
    await weir.ended(2);
    expect(weir.exchanges.flatMap(({ attempts }) => attempts)).toContainEqual(
      expect.objectContaining({ cause: "connect_failure", detail: "ENOENT" }),
    );
  });
});

describe("a listener", () => {
  it("serves HTTP/2, WebSockets and the console's requests", async () => {
    const [path, server] = [newPath(), echoHost()];
    new WebSocketServer({ server }).on("connection", (socket) => socket.send("welcome"));
    const listeners = { address: `unix:${path}`, http2: { prior_knowledge: true } };
    const weir = await proxyTo(`unix:${await serveAt(server)}`, { listeners });
    expect(weir.url).toBe(`unix:${path}`);
    expect((await send2(await http2("http://a.test", { createConnection: () => connect(path) }))).text).toBe(
      "a.test:80",
    );
    const socket = new WebSocket(`ws+unix:${path}`);
    expect(String((await once(socket, "message"))[0])).toBe("welcome");
    socket.terminate();
    const tried = await send(weir.adminUrl, "/api/try", { method: "POST", body: '{"path": "/tried"}' });
    expect(JSON.parse(tried.text)).toMatchObject({ status: 200, body: "localhost" });
    expect(JSON.stringify(JSON.parse(tried.text).request)).toContain("/tried");
  });

  it.each([
    [["0.0.0.0/0", "::/0"], "unix:", "unix:"],
    [["unix"], "192.0.2.1", "192.0.2.1, unix:"],
  ])("with trusted_proxies %j, takes the client for %s", async (trusted_proxies, client, chain) => {
    const [path, host] = [newPath(), await backend()];
    const weir = await proxyTo(host, { listen: `unix:${path}`, trusted_proxies });
    await sendTo(path, { headers: { "x-forwarded-for": "192.0.2.1" } });
    expect((await weir.ended()).client).toBe(client);
    expect(host.seen[0].headers["x-forwarded-for"]).toBe(chain);
  });

  it("closes on an HTTP/1.0 client whose reply is cut", async () => {
    const [path, host] = [newPath(), await holdingBackend()];
    const weir = await proxyTo(host, { listen: `unix:${path}` });
    const client = connect(path);
    client.write("GET / HTTP/1.0\r\n\r\n");
    (await host.held()).write("part");
    await once(client, "data");
    (await host.held()).destroy();
    await once(client, "close");
    expect((await weir.ended()).cause).toBe("reset");
  });

  it("replaces a stale socket, and removes its own when it stops", async () => {
    const [path, dead] = [newPath(), echoHost()];
    linkSync(await serveAt(dead), path);
    await once(dead.close(), "close");
    const weir = await gateway(at(path));
    expect((await sendTo(path)).text).toBe("hello");
    await weir.running.close(0);
    expect(existsSync(path)).toBe(false);
  });

  it("leaves alone a live socket, a file and a link", async () => {
    const live = await serveAt(echoHost());
    await expect(gateway(at(live))).rejects.toThrow("another process may be listening");
    expect((await sendTo(live)).text).toBe("localhost");

    const folder = saveFiles({ notes: "mine" });
    symlinkSync("nowhere", join(folder, "link"));
    for (const name of ["notes", "link"])
      await expect(gateway(at(join(folder, name)))).rejects.toThrow("not a socket");
    expect(readdirSync(folder)).toEqual(["link", "notes"]);
    expect(readFileSync(join(folder, "notes"), "utf8")).toBe("mine");
  });

  it("names a folder that is missing", async () => {
    const folder = newPath();
    await expect(gateway(at(join(folder, "a.sock")))).rejects.toThrow(`the folder ${folder} does not exist`);
  });

  it("keeps its file and connections through reloads, good or bad, and follows socket_mode", async () => {
    const [path, other] = [newPath(), newPath()];
    const weir = await gateway(at(path, { socket_mode: 600 }));
    const agent = new Agent({ keepAlive: true });
    await sendTo(path, { agent });
    const { ino } = statSync(path);
    expect(modeOf(path)).toBe("600");

    await weir.running.apply(configOf(at(path, { name: "renamed", socket_mode: "0666" })));
    const listeners = [{ address: `unix:${path}`, socket_mode: 600 }, `unix:${other}`, `unix:${newPath()}/a`];
    await weir.running.apply(configOf({ ...says("bad"), listeners })).catch(() => {});
    expect((await sendTo(path, { agent })).text).toBe("hello");
    expect([statSync(path).ino, modeOf(path), existsSync(other)]).toEqual([ino, "666", false]);
    expect(weir.running.listeners[0].accepted).toBe(1);

    await weir.running.apply(configOf(at(other)));
    expect([existsSync(path), (await sendTo(other)).text]).toEqual([false, "hello"]);
  });

  it("removes its file when the process exits with no time to stop", () => {
    const path = newPath();
    const script = `const { startGateway } = await import(process.argv[1]);
      await startGateway(${JSON.stringify({ ...at(path), admin: false })}); process.exit(0)`;
    const entry = new URL("../../gateway/index.ts", import.meta.url).href;
    execFileSync(process.execPath, ["--import", "tsx", "--input-type=module", "-e", script, entry]);
    expect(existsSync(path)).toBe(false);
  }, 60_000);
});

it("runs as a sidecar between two sockets", async () => {
  const path = newPath();
  const to = `unix:${await serveAt(echoHost())}`;
  const { child, output, ended } = program([
    "run",
    "--to",
    to,
    "--listen",
    `unix:${path}`,
    "--admin",
    "127.0.0.1:0",
  ]);
  await expect.poll(() => output.stdout + output.stderr, { timeout: 50_000 }).toContain(`unix:${path}`);
  expect((await sendTo(path)).text).toBe("localhost");
  child.kill("SIGTERM");
  expect([(await ended).status, existsSync(path)]).toEqual([0, false]);
}, 60_000);

it.each([
  [{ listen: "unix:weir.sock" }, "absolute path"],
  [{ listen: "/run/weir.sock" }, "write a Unix socket as"],
  [{ upstreams: { app: { hosts: `unix:/${"é".repeat(54)}` } } }, "too long for a Unix socket: 109 bytes"],
  [{ listeners: ["unix:/a", "unix:/b", { name: "twin", address: "unix:/a" }] }, "socket is already used"],
  [{ listeners: { address: "unix:/a", socket_mode: 0o660 } }, "three octal digits"],
  [{ listeners: { address: "unix:a", socket_mode: 660 } }, "absolute path"],
  [{ listeners: { address: 0, socket_mode: 660 } }, "only for a Unix socket"],
  [
    { listeners: { address: "unix:/a", tls: { certificates: { cert: "a", key: "b" } } } },
    "not served on a Unix",
  ],
  [{ admin: "unix:/a" }, "only listeners and hosts"],
])("refuses %j", (config, message) => {
  expect(() => configOf({ ...says("hello"), ...config })).toThrow(message);
});

it("still takes `unix` for a host's name", () => {
  const { upstreams } = configOf({ ...says("hello"), upstreams: { app: { hosts: "unix:8080" } } });
  expect(upstreams.app.hosts[0].address).toEqual({ host: "unix", port: 8080, tls: false });
});
