import type { Socket } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, it, onTestFinished } from "vitest";
import { start } from "../stack/programs.ts";
import { rawBackend } from "../support/backend.ts";
import { saveFiles } from "../support/certificates.ts";
import { ALLOCATION_PROBE, allocatedPerRequest } from "./harness/allocation.ts";
import { speedOf } from "./harness/cost.ts";
import { closedLoop } from "./load/closed-loop.ts";
import { checkReport } from "./load/h2load.ts";
import { HTTP2_GET, SMALL_GET } from "./load/workloads.ts";
import { noiseOf, verdictOn } from "./suites/targets.ts";

const result = (name: string, costs: number[]) => ({
  name,
  samples: costs.map((cpuMicroseconds) => ({ cpuMicroseconds })),
});

describe("comparisons", () => {
  it("rest on the fastest tenth of the rounds, however slow the others were", () => {
    const disturbed = result("a", [...Array(18).fill(400), 49, 51]);
    expect(speedOf([disturbed, result("b", Array(20).fill(100))], "a", "b")).toBe(2);
  });

  it("show noise even when the fastest rounds of two equal programs agree", () => {
    expect(noiseOf([result("weir", [50, 60, 60]), result("weir-again", [50, 66, 66])])).toBeCloseTo(0.1);
  });

  it("say when a verdict is within the noise, and give none on a contender that broke", () => {
    expect(verdictOn(1.62, 1.6, 0.02)).toBe("**met**, within the noise");
    expect(verdictOn(1.5, 1.6, 0.02)).toBe("**missed**");
    expect(verdictOn(speedOf([result("a", []), result("b", [1])], "a", "b"), 1, 0)).toBe("not measured");
  });
});

describe("the closed loop", () => {
  const REPLY = "HTTP/1.1 200 OK\r\nContent-Length: 5\r\n\r\nhello";

  async function loadOn(answer: (socket: Socket) => unknown) {
    const host = await rawBackend(answer);
    const load = closedLoop(host.port, { ...SMALL_GET, replyBytes: 5, connections: 3 });
    onTestFinished(load.disconnect);
    return { host, load };
  }

  it("counts every request once, on connections that last from burst to burst", async () => {
    const { host, load } = await loadOn((socket) => socket.write(REPLY));
    const first = await load.burst(20);
    const sockets = [...host.sockets];
    expect(first + (await load.burst(20))).toBe(host.heads.length);
    expect(sockets.filter((socket) => host.sockets.has(socket))).toHaveLength(3);
  });

  it("reads a reply that comes a byte at a time", async () => {
    const { load } = await loadOn(async (socket) => {
      for (const byte of REPLY) await sleep(1, socket.setNoDelay().write(byte));
    });
    expect(await load.burst(0)).toBe(3);
  });

  it.each([
    [REPLY.replace("200", "503"), "status 503"],
    [REPLY.replace("5", "4"), "4 bytes in place of 5"],
    [REPLY.replace("Content-Length", "Age"), "no Content-Length"],
    [`${REPLY}!`, "after a reply"],
    [REPLY.slice(0, -1), "closed a connection"],
  ])("refuses %j", async (reply, reason) => {
    const { load } = await loadOn((socket) => socket.end(reply));
    await expect(load.burst(0)).rejects.toThrow(reason);
  });
});

it.each([
  ["protocol: h2", "protocol: http/1.1", "the protocol"],
  ["AES_128", "AES_256", "the cipher"],
  ["2 2xx", "1 2xx", "2xx replies"],
  ["(2048)", "(2047)", "body bytes"],
])("refuses a report of h2load's in which %s is %s", (right, wrong, reason) => {
  const report = `Cipher: TLS_AES_128_GCM_SHA256
Application protocol: h2
status codes: 2 2xx, 0 3xx, 0 4xx, 0 5xx
traffic: 2.25KB (2304) total, 150B (150) headers (space savings 40.00%), 2.00KB (2048) data`;
  expect(() => checkReport(report, 2, HTTP2_GET)).not.toThrow();
  expect(() => checkReport(report.replace(right, wrong), 2, HTTP2_GET)).toThrow(reason);
});

it.runIf(process.platform === "linux")("counts allocated bytes across collections", async () => {
  const [requests, doubles] = [20_000, 1000];
  const directory = saveFiles({
    "work.js": `
      const template = Array.from({ length: ${doubles} }, () => 0.5);
      process.stdin.on("data", () => {
        for (let count = 0; count < ${requests}; count++) globalThis.last = template.slice();
        console.log("done");
      });
      console.log("ready");`,
  });
  const { child, printed } = start(process.execPath, [ALLOCATION_PROBE, "work.js"], { cwd: directory });
  await printed(/ready/);
  const bytes = await allocatedPerRequest({ pid: child.pid, directory }, async () => {
    child.stdin.write("go");
    await printed(/done/);
    return requests;
  });
  expect(bytes / (doubles * 8)).toBeCloseTo(1, 1);
});
