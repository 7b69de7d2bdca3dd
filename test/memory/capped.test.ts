/** The real command, in a process that the kernel lets grow by no more than CAP_MIB. */
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { Agent, createServer, request, type ServerResponse } from "node:http";
import { connect } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { Readable } from "node:stream";
import { text } from "node:stream/consumers";
import { fileURLToPath } from "node:url";
import { afterAll, describe, expect, it, onTestFinished } from "vitest";
import { bundleCommand } from "../compat/bundle.ts";
import { times } from "../recovery/support.ts";
import { GET, http2 } from "../server/support.ts";
import { backend, serve } from "../support/backend.ts";
import { dial, send } from "../support/client.ts";
import { sumOf } from "../support/gateway.ts";

const MIB = 2 ** 20;
const CAP_MIB = 550;
const BODY = Buffer.alloc(1_000_000);

const built = await bundleCommand(fileURLToPath(new URL("../../", import.meta.url)));
afterAll(() => rmSync(built, { recursive: true }));

/** The kernel's cap counts what is reserved and never touched, of which an idle Node 24 has over 500 MiB. */
function idleKib() {
  const status = execFileSync(process.execPath, ["-p", "fs.readFileSync('/proc/self/status', 'utf8')"]);
  return Number(/VmData:\s+(\d+)/.exec(String(status))?.[1]);
}

async function capped(host: { address: string }, { route = {}, upstream = {}, ...rest }) {
  const folder = mkdtempSync(join(tmpdir(), "weir-"));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const config = {
    listeners: [{ address: "127.0.0.1:0", http2: { prior_knowledge: true } }],
    admin: "127.0.0.1:0",
    upstreams: { app: { hosts: [host.address], ...upstream } },
    // No time limit can be what ends a request, so a refusal has not waited for one.
    routes: [{ upstream: "app", timeout: 0, ...route }],
    ...rest,
  };
  writeFileSync(join(folder, "weir.json"), JSON.stringify(config));
  const command = [process.execPath, join(built, "main.mjs"), "run", "-c", join(folder, "weir.json")];
  const child = spawn(
    "sh",
    ["-c", `ulimit -d ${idleKib() + CAP_MIB * 1024} && exec "$@"`, "sh", ...command],
    {
      stdio: ["ignore", "pipe", "inherit"],
    },
  );
  onTestFinished(() => void child.kill("SIGKILL"));
  const { listeners, admin } = JSON.parse(String((await once(child.stdout, "data"))[0]).split("\n")[0]);
  child.stdout.resume();
  return {
    url: listeners[0],
    metric: async (name: string) => sumOf((await send(admin, "/metrics")).text, name),
    peakMib: () =>
      Number(/VmHWM:\s+(\d+)/.exec(readFileSync(`/proc/${child.pid}/status`, "utf8"))?.[1]) / 1024,
  };
}

/** Reads uploads without keeping them, and answers nothing until it is told to. */
async function silentHost() {
  const waiting: ServerResponse[] = [];
  const server = createServer((request, reply) => request.resume().on("end", () => waiting.push(reply)));
  return { ...(await serve(server)), waiting };
}

describe.runIf(process.platform === "linux")("under a memory cap", { timeout: 120_000 }, () => {
  it("survives 750 unread replies of 1 MB on a cached route", async () => {
    const weir = await capped(await backend((reply) => reply.end(BODY)), {
      route: { cache: { ttl: "1h" } },
      cache: { max_size: "8MiB" },
      limits: { max_held_bytes: "32MiB" },
    });
    const before = weir.peakMib();
    for (let batch = 0; batch < 15; batch++) {
      const client = await http2(weir.url, { settings: { initialWindowSize: 0 } });
      const streams = times(50, (path) =>
        client.request({ ":path": `/${batch}/${path}` }).on("error", () => {}),
      );
      for (const [head] of await Promise.all(streams.map((stream) => once(stream, "response"))))
        expect(head[":status"]).toBe(200);
    }
    expect(await weir.metric("weir_held_bytes")).toSatisfy(
      (bytes: number) => bytes > MIB && bytes <= 32 * MIB,
    );
    expect((await send(weir.url)).body).toHaveLength(BODY.length);
    // Each stream still has its buffers, of about a quarter of a megabyte.
    expect(weir.peakMib() - before).toBeLessThan(300);
  });

  it("survives as many from HTTP/1.1 clients", async () => {
    // The kernel would take each whole reply off a TCP socket, but not off a Unix socket.
    const path = join(built, "unread.sock");
    const weir = await capped(await backend((reply) => reply.end(BODY)), {
      listeners: [{ address: `unix:${path}` }],
      route: { cache: { ttl: "1h" } },
      cache: { max_size: "8MiB" },
      limits: { max_held_bytes: "32MiB" },
    });
    const before = weir.peakMib();
    const clients = [];
    for (let batch = 0; batch < 15; batch++) {
      const sockets = times(50, () => connect(path).on("error", () => {}));
      for (const [at, socket] of sockets.entries())
        socket.write(`GET /${batch}/${at} HTTP/1.1\r\nHost: a\r\n\r\n`);
      await Promise.all(sockets.map((socket) => once(socket, "readable")));
      clients.push(...sockets);
    }
    expect(await weir.metric("weir_requests_in_flight")).toBe(750);
    expect(await weir.metric("weir_held_bytes")).toSatisfy(
      (bytes: number) => bytes > MIB && bytes <= 32 * MIB,
    );
    expect(weir.peakMib() - before).toBeLessThan(300);
    for (const socket of clients) socket.destroy();
    await expect.poll(() => weir.metric("weir_held_bytes")).toBe(0);
  });

  it("keeps the cache within max_size while more than the cap passes through it", async () => {
    const weir = await capped(await backend((reply) => reply.end(BODY)), {
      route: { cache: { ttl: "1h" } },
      cache: { max_size: "8MiB" },
    });
    for (let path = 0; path < CAP_MIB + 100; path++)
      expect((await send(weir.url, `/${path}`)).status).toBe(200);
    expect(await weir.metric("weir_cache_bytes")).toSatisfy(
      (bytes: number) => bytes > MIB && bytes <= 8 * MIB,
    );
  });

  it("streams bodies larger than the cap past max_replay_body and cache.max_body", async () => {
    const count = CAP_MIB + 100;
    const huge = () => Readable.from(times(count, () => BODY));
    async function lengthOf(body: Readable) {
      let length = 0;
      for await (const chunk of body) length += chunk.length;
      return length;
    }
    const host = await serve(
      createServer(async (request, reply) =>
        request.method === "GET" ? huge().pipe(reply) : reply.end(String(await lengthOf(request))),
      ),
    );
    const weir = await capped(host, { route: { retry: true, cache: { ttl: "1h" } } });
    const [download] = await once(request(weir.url).end(), "response");
    expect(await lengthOf(download)).toBe(count * BODY.length);
    const [answer] = await once(huge().pipe(request(weir.url, { method: "PUT" })), "response");
    expect(await text(answer)).toBe(String(count * BODY.length));
    expect(await weir.metric("weir_held_bytes")).toBe(0);
  });

  it("streams the uploads that max_held_bytes has no room for", async () => {
    const host = await silentHost();
    const weir = await capped(host, { route: { retry: true }, limits: { max_held_bytes: "32MiB" } });
    const replies = [];
    for (let sent = 50; sent <= 600; sent += 50) {
      replies.push(...times(50, () => send(weir.url, "/", { method: "PUT", body: BODY })));
      await expect.poll(() => host.waiting.length).toBe(sent);
    }
    expect(await weir.metric("weir_held_bytes")).toSatisfy(
      (bytes: number) => bytes > MIB && bytes <= 32 * MIB,
    );
    for (const reply of host.waiting) reply.end();
    for (const { status } of await Promise.all(replies)) expect(status).toBe(200);
    await expect.poll(() => weir.metric("weir_held_bytes")).toBe(0);
  });

  it.each([
    ["max_requests", { max_requests: 10 }, 10],
    ["max_pending", { max_connections: 5, max_pending: 5, pending_timeout: "1h" }, 5],
  ])("refuses what is past %s while the host has yet to answer", async (_, upstream, reached) => {
    const host = await silentHost();
    const weir = await capped(host, { upstream });
    const causes: string[] = [];
    for (let sent = 0; sent < 100; sent++)
      send(weir.url).then(
        ({ cause }) => causes.push(cause),
        () => {},
      );
    await expect.poll(() => causes).toEqual(times(90, () => "overloaded"));
    await expect.poll(() => host.waiting.length).toBe(reached);
  });

  it("refuses heads and connections past their limits without reading on", async () => {
    const host = await silentHost();
    const weir = await capped(host, { limits: { max_connections: 10, header_timeout: 0 } });
    for (const rest of [`x: ${"a".repeat(100_000)}`, `${"x: a\r\n".repeat(2000)}\r\n`]) {
      const client = await dial(weir.url);
      client.write(`GET / HTTP/1.1\r\nHost: a\r\n${rest}`);
      await client.until(/^HTTP\/1.1 431/);
      client.socket.destroy();
    }
    await expect.poll(() => weir.metric("weir_client_connections")).toBe(0);
    const clients = await Promise.all(times(100, () => dial(weir.url)));
    for (const client of clients) client.write(GET);
    await expect.poll(() => clients.filter(({ socket }) => socket.destroyed).length).toBe(90);
    await expect.poll(() => host.waiting.length).toBe(10);
  });

  it("drops the copies that a silent staging leaves no room for", async () => {
    const staging = await silentHost();
    const weir = await capped(staging, {
      upstreams: { app: { hosts: [(await backend()).address] }, staging: { hosts: [staging.address] } },
      route: { mirror: { upstream: "staging", max_in_flight: 10, timeout: "1h" } },
    });
    for (const { status } of await Promise.all(times(100, () => send(weir.url)))) expect(status).toBe(200);
    await expect.poll(() => staging.waiting.length).toBe(10);
  });

  it("takes little more for ten times the load, and has only as many connections as it needs", async () => {
    const weir = await capped(await backend((reply) => reply.end(BODY.subarray(0, 1024))), {});
    async function load(clients: number) {
      const agent = new Agent({ keepAlive: true });
      await Promise.all(
        times(clients, async () => {
          for (let sent = 0; sent < 20; sent++)
            expect((await send(weir.url, "/", { agent })).status).toBe(200);
        }),
      );
      agent.destroy();
      expect(await weir.metric("weir_upstream_connections")).toBeLessThanOrEqual(clients);
      expect(await weir.metric("weir_held_bytes")).toBe(0);
      return weir.peakMib();
    }
    const [usual, tenfold] = [await load(20), await load(200)];
    // V8's young generation alone grows by 48 MiB under any steady load.
    expect(tenfold - usual).toBeLessThan(80);
  });
});
