import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { existsSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { open } from "node:fs/promises";
import { Agent, createServer, type RequestListener, type ServerResponse } from "node:http";
import type { AddressInfo } from "node:net";
import { join } from "node:path";
import { expect, it, onTestFinished, vi } from "vitest";
import { closeOnSignal } from "../../gateway/cli/signals.ts";
import { saveConfig } from "../config/files.ts";
import { saveFiles } from "../support/certificates.ts";
import { send } from "../support/client.ts";
import { describeWith } from "../support/needs.ts";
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

it("takes a signal that a wrapper repeats for one, and a later one for impatience", () => {
  vi.useFakeTimers({ toFake: ["performance"] });
  const on = vi.spyOn(process, "on").mockReturnValue(process);
  const exit = vi.spyOn(process, "exit").mockReturnValue(undefined as never);
  onTestFinished(() => void vi.useRealTimers().restoreAllMocks());
  const close = vi.fn(() => new Promise<void>(() => {}));
  closeOnSignal(close);
  const interrupt = () => on.mock.calls.find(([name]) => name === "SIGINT")?.[1]("SIGINT");
  interrupt();
  interrupt();
  expect([close.mock.calls, exit.mock.calls]).toEqual([[[]], []]);
  vi.advanceTimersByTime(501);
  interrupt();
  expect(exit.mock.calls).toEqual([[1]]);
});

describeWith(["mkfifo"], "a gateway that is still starting", ({ mkfifo }) => {
  /** A gateway that is held in the reading of its config. */
  async function starting() {
    const path = join(saveFiles({}), "weir.yaml");
    execFileSync(mkfifo, [path]);
    const running = weir(["-c", path]);
    const pipe = await open(path, "w");
    onTestFinished(() => pipe.close());
    return { running, pipe };
  }

  it("outlives a SIGHUP", async () => {
    const { running, pipe } = await starting();
    running.child.kill("SIGHUP");
    await pipe.writeFile(says("hello"));
    await pipe.close();
    expect((await send(await announcedUrl(running))).text).toBe("hello");
  });

  it("ends on SIGTERM although its start hangs", async () => {
    const { running } = await starting();
    running.child.kill("SIGTERM");
    await running.ended;
    expect(running.child.signalCode).toBe("SIGTERM");
  });
});

it("reopens a rotated access log on SIGUSR1", async () => {
  const log = join(saveFiles({}), "access.log");
  const listeners = { name: "web", address: "127.0.0.1:0", access_logs: { to: log } };
  const running = weir([
    "-c",
    saveConfig(JSON.stringify({ admin: false, listeners, routes: { respond: {} } })),
  ]);
  const url = await announcedUrl(running);
  const logged = (path: string) => async () => {
    await send(url, path);
    return existsSync(log) ? readFileSync(log, "utf8") : "";
  };
  await expect.poll(logged("/before")).toContain("/before");
  renameSync(log, `${log}.1`);
  running.child.kill("SIGUSR1");
  await expect.poll(logged("/after")).toContain("/after");
  expect(running.output.stderr).toBe("");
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
  [["run", "weir.yaml"], "Usage: weir run -c FILE"],
  [["run", "--to", "ftp://127.0.0.1"], "error: --to: expected host:port or an http(s) URL"],
  [["run", "-c", "weir.yaml", "--to", "127.0.0.1:1"], "cannot be used with"],
])("refuses %j", async (words, message) => {
  expect(await weir(words).ended).toMatchObject({ status: 1, stderr: expect.stringContaining(message) });
});
