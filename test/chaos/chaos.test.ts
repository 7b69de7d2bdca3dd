import { once } from "node:events";
import { get } from "node:http";
import { createServer } from "node:net";
import { describe, expect, it, onTestFinished } from "vitest";
import { serve } from "../support/backend.ts";
import { runChaos } from "./chaos.ts";
import { misdelivery } from "./clients.ts";
import { openDescriptors } from "./descriptors.ts";
import { digest, writeEcho } from "./echo.ts";
import { now } from "./lag.ts";
import { Ledger } from "./ledger.ts";
import { Oracle } from "./oracle.ts";
import { startServer } from "./servers.ts";

// Only Linux answers on all of 127.0.0.0/8 without being set up for it.
it.runIf(process.platform === "linux")(
  "keeps its guarantees while everything around it fails",
  { timeout: 400_000 },
  async () => {
    const { figures, violations } = await runChaos({ seconds: 7, seed: 1 });
    expect(violations).toEqual([]);
    expect(figures["requests logged"]).toBe(figures["requests sent"]);
    const exercised = [
      "answered 200",
      "rate limited",
      "authenticated",
      "strangers refused",
      "bodies refused",
      "compressed",
      "passed by middleware",
      "failed by middleware",
      "clients that left",
      "POSTs carried out",
      "retries",
      "hedges",
      "ejections",
      "cache hits",
      "shared misses",
      "fallbacks",
      "token fetches",
      "mirror comparisons",
      "reloads",
    ] as const;
    expect(exercised.filter((name) => figures[name] === 0)).toEqual([]);
  },
);

describe("the run's own checks", () => {
  it("notice a repeated POST, a second log line, a wrong status and a cut without a cause", () => {
    const ledger = new Ledger();
    const [first, second] = [ledger.open(), ledger.open()];
    for (const _ of [1, 2]) ledger.posted(first);
    ledger.ended(first, { end: "whole", status: 502 });
    for (const _ of [1, 2]) ledger.log({ request_id: first, status: 200 });
    ledger.log({ request_id: second, status: 200 });
    ledger.ended(second, { end: "cut", status: 200 });
    expect(ledger.violations).toEqual(
      ["repeated", "502", "twice", "cut"].map((word) => expect.stringContaining(word)),
    );
  });

  it.runIf(process.platform === "linux")("notice a socket that took the place of another", async () => {
    const first = await serve(createServer());
    const before = openDescriptors();
    await first.close();
    await serve(createServer());
    const opened = openDescriptors().filter((descriptor) => !before.includes(descriptor));
    expect(opened).toContainEqual(expect.stringContaining("socket:"));
  });

  it("notice another user's reply, another request's, and a damaged one", () => {
    const sent = { method: "GET", url: "/cached/session/0", user: "ann", language: "da", uploadBytes: 0 };
    const echo = { id: "r1", url: sent.url, user: "ann", language: "da", upload: digest("") };
    const judge = (text: string) =>
      misdelivery(sent, "r1", "", { statusCode: 200, headers: { "x-request-id": "r1" } }, text);
    expect(judge(writeEcho(echo))).toBeUndefined();
    expect(judge(writeEcho({ ...echo, user: "bob" }))).toContain("bob");
    expect(judge(writeEcho({ ...echo, id: "r2" }))).toContain("r2");
    expect(judge(writeEcho(echo).slice(0, -1))).toContain("damaged");
  });
});

describe("the oracle", () => {
  const well = {
    id: "r",
    earliest: 10,
    readAt: 10,
    spoilt: false,
    usualMs: 2,
    lateMs: 1,
    hadDeadline: false,
  };
  const times = (count, changes = {}) => Array.from({ length: count }, () => ({ ...well, ...changes }));
  const ejected = (reason = "consecutive_5xx", at = 20) => ({ type: "host_ejected", reason, at });

  /** How many of these events are wrong ejections of a host with a time limit of 600 ms. */
  function wrong(deeds, events = [ejected()], outages = []) {
    const oracle = new Oracle();
    oracle.watch({ address: "a", deeds, outages }, 600);
    for (const event of events) oracle.hear({ upstream: "web", host: "a", ...event });
    return oracle.verdicts().wrong.length;
  }

  it("allows an ejection after five failures, and not after four", () => {
    expect(wrong(times(5, { spoilt: true }))).toBe(0);
    expect(wrong([...times(4, { spoilt: true }), ...times(20)])).toBe(1);
  });

  it("counts no failure from before the host's return, or from after its ejection", () => {
    expect(wrong(times(5, { spoilt: true }), [{ type: "host_restored", at: 11 }, ejected()])).toBe(1);
    expect(wrong(times(5, { spoilt: true, earliest: 21, readAt: 21 }))).toBe(1);
  });

  it("counts a stall as a harm, though the host read its requests only after the ejection", () => {
    expect(wrong(times(5, { readAt: 400, lateMs: 390 }))).toBe(0);
    expect(wrong(times(5, { readAt: 200, lateMs: 190 }))).toBe(1);
  });

  it("allows a dead host's ejection, but not that of its probe once it is back", () => {
    const events = [ejected(), { type: "host_probing", at: 40 }, ejected("probe_failed", 50)];
    expect(wrong([], events, [{ from: 5, until: 45 }])).toBe(0);
    expect(wrong([], events, [{ from: 5, until: 30 }])).toBe(1);
  });

  it("takes a host for slow only if it took longer than such requests do", () => {
    expect(wrong(times(30, { lateMs: 200 }), [ejected("slow")])).toBe(0);
    expect(wrong(times(30, { usualMs: 200 }), [ejected("slow")])).toBe(1);
  });

  it.runIf(process.platform === "linux")(
    "learns from a host how long its stall kept a request unread",
    async () => {
      const host = await startServer(() => ({}));
      onTestFinished(host.close);
      const request = get(`http://${host.address}`, { agent: false });
      request.on("finish", () => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 100));
      const [reply] = await once(request, "response");
      reply.resume();
      expect(host.deeds[0].lateMs).toBeGreaterThanOrEqual(100);
    },
  );

  it.runIf(process.platform === "linux")(
    "dates a death from the stall before it, whose requests it never reads",
    async () => {
      const host = await startServer(() => ({}));
      const stalledAt = now();
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 20);
      await host.close();
      expect(host.outages[0].from).toBeLessThanOrEqual(stalledAt);
    },
  );
});
