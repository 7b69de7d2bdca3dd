import { describe, expect, it } from "vitest";
import { MAX_STALLED_SECONDS, MAX_TAPS } from "../../gateway/admin/api/tap.ts";
import { type TapMessage, tapParser } from "../../gateway/admin/tap-stream.ts";
import { backend } from "../support/backend.ts";
import { open } from "../support/client.ts";
import { proxyTo } from "../support/gateway.ts";
import { api } from "./support.ts";

async function tap({ adminUrl }: { adminUrl: string }, query = "") {
  const stream = await open(adminUrl, `/api/tap?${query}`);
  const messages: TapMessage[] = [];
  const parse = tapParser();
  stream
    .setEncoding("utf8")
    .on("error", () => {})
    .on("data", (text) => messages.push(...parse(text)));
  const dropped = () =>
    messages.reduce((sum, message) => sum + ("dropped" in message ? message.dropped : 0), 0);
  return { stream, messages, dropped, requests: () => messages.filter((message) => "request" in message) };
}

/** A reader that has stopped, and 40 MB of requests for it: more than any socket buffers. */
async function stalled() {
  const weir = await proxyTo(await backend(), { access_log: false });
  await weir.send();
  const exchange = { ...(await weir.ended()), target: `/${"x".repeat(40_000)}` };
  const reader = await tap(weir);
  reader.stream.pause();
  const flood = () => {
    for (let i = 0; i < 1000; i++) weir.running.services.records.exchanges.emit(exchange);
  };
  return { weir, reader, flood };
}

describe("the tap", () => {
  it("streams the requests that match, with no secrets", async () => {
    const weir = await proxyTo(
      await backend((reply, { url }) => reply.writeHead(url === "/" ? 200 : 500).end()),
    );
    const { messages } = await tap(weir, "status=5xx");
    await weir.send("/");
    await weir.send("/broken?api_key=hunter2");
    await expect
      .poll(() => messages)
      .toMatchObject([{ request: { path: "/broken?api_key=REDACTED", outcome: "failed" } }]);
  });

  it("says how many it left out over its rate", async () => {
    const weir = await proxyTo(await backend());
    const { dropped, requests } = await tap(weir, "per_second=2");
    for (let i = 0; i < 5; i++) await weir.send();
    await weir.ended(5);
    await weir.clock.advance(1000);
    await weir.send();
    await expect.poll(() => [requests().length, dropped()]).toEqual([3, 3]);
  });

  it("refuses one subscriber too many, until another leaves", async () => {
    const weir = await proxyTo(await backend());
    expect((await api(weir, "/api/tap", { method: "HEAD" })).status).toBe(200);
    const taps = await Promise.all(Array.from({ length: MAX_TAPS }, () => tap(weir)));
    expect(taps.map(({ stream }) => stream.statusCode)).toEqual(Array(MAX_TAPS).fill(200));
    expect(await api(weir, "/api/tap")).toMatchObject({
      status: 429,
      json: { detail: expect.stringContaining("16") },
    });
    taps[0]?.stream.destroy();
    await expect
      .poll(async () => (await open(weir.adminUrl, "/api/tap")).on("error", () => {}).statusCode)
      .toBe(200);
  });

  it("drops what a slow reader cannot take, and accounts for every request", async () => {
    const { weir, reader, flood } = await stalled();
    flood();
    expect((await weir.send()).status).toBe(200);
    await weir.ended(1002);
    reader.stream.resume();
    await expect
      .poll(async () => {
        await weir.clock.advance(reader.requests().length > 20 ? 1000 : 0);
        return reader.requests().length + reader.dropped();
      })
      .toBe(1001);
    expect(reader.dropped()).toBeGreaterThan(500);
  });

  it("hangs up on a reader that stays behind", async () => {
    const { weir, flood } = await stalled();
    await Promise.all(Array.from({ length: MAX_TAPS - 1 }, () => tap(weir, "route=other")));
    const hasRoom = async () => (await api(weir, "/api/tap", { method: "HEAD" })).status === 200;
    const isFullAfter = async (seconds: number) => {
      flood();
      await weir.clock.advance(seconds * 1000);
      return !(await hasRoom());
    };
    expect(await isFullAfter(MAX_STALLED_SECONDS - 1)).toBe(true);
    // The kernel's buffers take the first few megabytes.
    await expect.poll(() => isFullAfter(MAX_STALLED_SECONDS)).toBe(false);
  });
});
