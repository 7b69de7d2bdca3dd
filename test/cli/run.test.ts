import { once } from "node:events";
import { createServer, type RequestListener } from "node:http";
import type { AddressInfo } from "node:net";
import { expect, it, onTestFinished, vi } from "vitest";
import { saveConfig } from "../config/files.ts";
import { type Running, weir } from "./program.ts";

vi.setConfig({ testTimeout: 30_000 });

const FREE_PORT = ["--listen", "127.0.0.1:0", "--admin", "off"];

async function backend(listener?: RequestListener): Promise<string> {
  const server = createServer(listener).listen(0, "127.0.0.1");
  onTestFinished(() => server.close().closeAllConnections());
  await once(server, "listening");
  return `127.0.0.1:${(server.address() as AddressInfo).port}`;
}

function announcedUrl({ output }: Running): Promise<string> {
  const find = (): string | undefined => /http:\/\/127\.0\.0\.1:\d+/.exec(output.stdout + output.stderr)?.[0];
  return vi.waitUntil(find, { timeout: 20_000 });
}

it.each(["SIGINT", "SIGTERM"] as const)("serves a file given with plain -c until %s", async (signal) => {
  const running = weir([
    "-c",
    saveConfig("listen: 127.0.0.1:0\nadmin: false\nroutes: { respond: { body: hello } }"),
  ]);
  expect(await (await fetch(await announcedUrl(running))).text()).toBe("hello");
  running.child.kill(signal);
  expect((await running.ended).status).toBe(0);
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
