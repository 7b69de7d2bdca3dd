import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { Agent, createServer, type RequestListener, type ServerResponse } from "node:http";
import type { AddressInfo } from "node:net";
import { expect, it, onTestFinished, vi } from "vitest";
import { saveConfig } from "../config/files.ts";
import { send } from "../support/client.ts";
import { type Running, weir } from "./program.ts";

const FREE_PORT = ["--listen", "127.0.0.1:0", "--admin", "off"];

async function backend(listener?: RequestListener): Promise<string> {
  const server = createServer(listener).listen(0, "127.0.0.1");
  onTestFinished(() => server.close().closeAllConnections());
  await once(server, "listening");
  return `127.0.0.1:${(server.address() as AddressInfo).port}`;
}

function announcedUrl({ output, child }: Running): Promise<string> {
  const find = (): string | undefined => /http:\/\/127\.0\.0\.1:\d+/.exec(output.stdout + output.stderr)?.[0];
  return vi.waitUntil(() => (child.exitCode === null ? find() : expect.fail(output.stderr)), {
    timeout: 50_000,
  });
}

const says = (body: string) => `listen: 127.0.0.1:0\nadmin: false\nroutes: { respond: { body: ${body} } }`;

it("serves a file given with plain -c, follows it, and reloads on SIGHUP, until SIGINT", async () => {
  const file = saveConfig(says("hello"));
  const running = weir(["-c", file]);
  const url = await announcedUrl(running);
  expect((await send(url)).text).toBe("hello");
  writeFileSync(file, says("again"));
  await expect.poll(async () => (await send(url)).text).toBe("again");
  running.child.kill("SIGHUP");
  await expect.poll(() => running.output.stdout.match(/"config reloaded/g)).toHaveLength(2);
  running.child.kill("SIGINT");
  expect((await running.ended).status).toBe(0);
});

it("drains on SIGTERM, and outlives an uncaught error before that", async () => {
  let slow: ServerResponse | undefined;
  const app = await backend((request, reply) => {
    if (request.url === "/slow") slow = reply;
    else reply.end();
  });
  const bug = "process.on('SIGUSR2', () => { Promise.reject(Error('rejected')); throw Error('thrown'); })";
  const running = weir(["run", "--to", app, "--listen", "127.0.0.1:0", "--admin", "127.0.0.1:0"], {
    NODE_OPTIONS: `--import=data:text/javascript,${encodeURIComponent(bug)}`,
  });
  const url = await announcedUrl(running);
  const { admin } = JSON.parse(running.output.stdout.split("\n")[0]);
  const slowly = send(url, "/slow", { agent: new Agent({ keepAlive: true }) });
  await expect.poll(() => slow).toBeDefined();
  running.child.kill("SIGUSR2");
  await expect.poll(() => running.output.stdout).toMatch(/Error: thrown.*Error: rejected/s);

  running.child.kill("SIGTERM");
  await expect.poll(async () => (await send(admin, "/ready")).status).toBe(503);
  slow?.end("done");
  expect(await slowly).toMatchObject({ text: "done", headers: { connection: "close" } });
  expect(await running.ended).toMatchObject({
    status: 0,
    stdout: expect.stringMatching(/\/slow.*"stopped"/s),
  });
});

it("retries and mirrors as a sidecar", async () => {
  let attempts = 0;
  const copies: unknown[] = [];
  const flaky = await backend((_, reply) => reply.writeHead(++attempts === 1 ? 503 : 200).end());
  const staging = await backend((request, reply) => reply.end(() => copies.push(request.url)));
  const url = await announcedUrl(
    weir(["run", "--to", `http://${flaky}/`, "--mirror", staging, ...FREE_PORT]),
  );
  expect((await fetch(`${url}/a`)).status).toBe(200);
  expect(attempts).toBe(2);
  await expect.poll(() => copies, { timeout: 10_000 }).toEqual(["/a"]);
});

it("fails fast as a sidecar once its only host is ejected", async () => {
  let attempts = 0;
  const broken = await backend((_, reply) => reply.writeHead(500).end(String(++attempts)));
  const url = await announcedUrl(weir(["run", "--to", broken, ...FREE_PORT]));
  const statuses: number[] = [];
  for (let sent = 0; sent < 7; sent++) statuses.push((await fetch(url)).status);
  expect(statuses).toEqual([500, 500, 500, 500, 500, 503, 503]);
  expect(attempts).toBe(5);
});

it("exits on a second signal without waiting for a running request", async () => {
  let arrived = false;
  const silent = await backend(() => {
    arrived = true;
  });
  const running = weir(["run", "--to", silent, ...FREE_PORT]);
  const cutOff = expect(fetch(await announcedUrl(running))).rejects.toThrow();
  await vi.waitUntil(() => arrived, { timeout: 10_000 });
  running.child.kill("SIGINT");
  running.child.kill("SIGTERM");
  expect((await running.ended).status).toBe(1);
  await cutOff;
});

it("places a busy port at its line", async () => {
  const file = saveConfig(`admin: false\nlisten: ${await backend()}\nroutes: { respond: {} }`);
  const { status, stderr } = await weir(["run", "-c", file]).ended;
  expect(status).toBe(1);
  expect(stderr.trim().split("\n")).toEqual([expect.stringContaining(`${file}:2:1: error: listen: `)]);
});

it("blames a busy admin port on its flag", async () => {
  const busy = await backend();
  const ended = await weir(["run", "--to", busy, "--listen", "127.0.0.1:0", "--admin", busy]).ended;
  expect(ended).toMatchObject({ status: 1, stderr: expect.stringMatching(/^error: --admin: /) });
});

it.each([
  [["run"], "give a config with -c FILE, or a backend with --to URL"],
  [["run", "--to", "ftp://127.0.0.1"], "error: --to: expected host:port or an http(s) URL"],
  [["run", "-c", "weir.yaml", "--to", "127.0.0.1:1"], "cannot be used with"],
])("refuses %j", async (words, message) => {
  expect(await weir(words).ended).toMatchObject({ status: 1, stderr: expect.stringContaining(message) });
});
