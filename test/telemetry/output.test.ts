/** The real program, with the standard output that production sometimes gives it. */
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readFileSync, rmSync, truncateSync, writeFileSync } from "node:fs";
import { Agent } from "node:http";
import { connect } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, it, onTestFinished } from "vitest";
import { weir as program } from "../cli/program.ts";
import { backend } from "../support/backend.ts";
import { send } from "../support/client.ts";
import { sumOf } from "../support/gateway.ts";
import { describeWith } from "../support/needs.ts";

const STARTING = { timeout: 40_000 };
const PROGRAM = [process.execPath, "--import", "tsx", "gateway/cli/main.ts"];
const sidecar = async () => [
  ...["run", "--to", `http://${(await backend()).address}`],
  ...["--listen", "127.0.0.1:0", "--admin", "127.0.0.1:0"],
];

async function addressesIn(log: () => string) {
  await expect.poll(log, STARTING).toMatch(/"listening".*\n/);
  const { listeners, admin } = JSON.parse(log().split("\n")[0]);
  const dropped = async () =>
    sumOf((await send(admin, "/metrics")).text, "weir_telemetry_dropped_total", { signal: "logs" });
  return { url: listeners[0], admin, dropped };
}

it("serves and stops in good order with a stalled pipe and a hung collector", async () => {
  const hung = await backend(() => {});
  const { child, output } = program(await sidecar(), {
    OTEL_EXPORTER_OTLP_ENDPOINT: `http://${hung.address}`,
    OTEL_TRACES_SAMPLER: "always_on",
  });
  const { url } = await addressesIn(() => output.stdout);
  child.stdout.pause();
  for (let n = 0; n < 100; n++) expect((await send(url, `/${"x".repeat(7000)}`)).status).toBe(200);
  child.kill("SIGTERM");
  expect(await once(child, "exit")).toEqual([0, null]);
});

it("serves on when the pipe's reader has gone, and counts the lines", async () => {
  const { child, output } = program(await sidecar());
  const { url, dropped } = await addressesIn(() => output.stdout);
  await once(child.stdout.destroy(), "close");
  for (const lines of [1, 2]) {
    expect((await send(url, "/")).status).toBe(200);
    await expect.poll(dropped).toBe(lines);
  }
});

it("logs again once a full file has room", async () => {
  const folder = mkdtempSync(join(tmpdir(), "weir-log-"));
  const file = join(folder, "log");
  const script = 'ulimit -f 8; exec "$@" >> "$LOG"';
  writeFileSync(file, "");
  const child = spawn("sh", ["-c", script, "sh", ...PROGRAM, ...(await sidecar())], {
    env: { ...process.env, LOG: file, TSX_DISABLE_CACHE: "1" },
  });
  onTestFinished(() => {
    child.kill("SIGKILL");
    rmSync(folder, { recursive: true });
  });
  const log = () => readFileSync(file, "utf8");
  const { url, dropped } = await addressesIn(log);
  for (const _ of [1, 2]) await send(url, `/${"x".repeat(7000)}`);
  await expect.poll(dropped).toBeGreaterThan(0);
  truncateSync(file);
  await expect.poll(() => send(url, "/again").then(log)).toContain("/again");
});

it.runIf(process.platform === "linux")(
  "has all its metrics after a first scrape that met a shortage of descriptors",
  async () => {
    const child = spawn("sh", ["-c", 'ulimit -n 256; exec "$@"', "sh", ...PROGRAM, ...(await sidecar())]);
    onTestFinished(() => void child.kill("SIGKILL"));
    let log = "";
    child.stdout.on("data", (chunk) => {
      log += chunk;
    });
    const { url, admin } = await addressesIn(() => log);
    const agent = new Agent({ keepAlive: true });
    onTestFinished(() => agent.destroy());
    await send(admin, "/healthz", { agent });

    // With no descriptor left, Node accepts a connection only to close it.
    const sockets = Array.from({ length: 300 }, () => connect(Number(new URL(url).port), "127.0.0.1"));
    await Promise.race(sockets.map((socket) => once(socket.resume(), "close").catch(() => {})));
    expect((await send(admin, "/metrics", { agent })).text).toContain("weir_requests_total");
    for (const socket of sockets) socket.destroy();

    const scrape = async () => (await send(admin, "/metrics", { agent })).text;
    await expect.poll(async () => sumOf(await scrape(), "process_open_fds")).toBeGreaterThan(0);
    expect(sumOf(await scrape(), "process_max_fds")).toBe(256);
  },
);

/** Becomes its arguments, on a terminal of which only the first line is ever read. */
const ON_A_PAUSED_TERMINAL = `
import os, pty, subprocess, sys
reader, terminal = pty.openpty()
subprocess.Popen(["head", "-n1"], stdin=reader)
os.set_inheritable(reader, True)
os.dup2(terminal, 1)
os.execv(sys.argv[1], sys.argv[1:])`;

describeWith(["python3"], "a paused terminal", ({ python3 }) => {
  it.runIf(process.platform === "linux")("holds up neither requests nor the exit", async () => {
    const child = spawn(python3, ["-c", ON_A_PAUSED_TERMINAL, ...PROGRAM, ...(await sidecar())]);
    onTestFinished(() => void child.kill("SIGKILL"));
    const [line] = await once(child.stdout, "data");
    const url = /listening on (http:[^;]+)/.exec(String(line))[1];
    for (let n = 0; n < 60; n++) expect((await send(url, `/${"x".repeat(7000)}`)).status).toBe(200);
    child.kill("SIGTERM");
    expect(await once(child, "exit")).toEqual([0, null]);
  });
});
