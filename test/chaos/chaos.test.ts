import { createServer } from "node:net";
import { describe, expect, it } from "vitest";
import { serve } from "../support/backend.ts";
import { runChaos } from "./chaos.ts";
import { misdelivery } from "./clients.ts";
import { openDescriptors } from "./descriptors.ts";
import { digest, writeEcho } from "./echo.ts";
import { Ledger } from "./ledger.ts";

// Only Linux answers on all of 127.0.0.0/8 without being set up for it.
it.runIf(process.platform === "linux")(
  "keeps its guarantees while everything around it fails",
  { timeout: 180_000 },
  async () => {
    const { figures, violations } = await runChaos({ seconds: 7, seed: 1 });
    expect(violations).toEqual([]);
    expect(figures["requests logged"]).toBe(figures["requests sent"]);
    const exercised = [
      "answered 200",
      "rate limited",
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
