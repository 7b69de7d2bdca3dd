/** One stream's fate is its own. */
import { once } from "node:events";
import { type ClientHttp2Session, constants, createServer, type ServerHttp2Stream } from "node:http2";
import { buffer, text } from "node:stream/consumers";
import { expect, it } from "vitest";
import { holdingBackend, http2, settle } from "../server/support.ts";
import { rawBackend, serve } from "../support/backend.ts";
import { proxyTo } from "../support/gateway.ts";

const { NGHTTP2_CANCEL, NGHTTP2_NO_ERROR } = constants;
const listeners = { address: 0, http2: { prior_knowledge: true, max_streams: 2000 } };
const BODY = "x".repeat(100_000);

/** Sends each stream one event, and holds it. */
async function eventSource() {
  const streams: ServerHttp2Stream[] = [];
  const server = createServer().on("stream", (stream) => {
    streams.push(stream.on("error", () => {}));
    stream.write("event");
  });
  const host = await serve(server);
  const weir = await proxyTo(host, { listeners, upstream: { protocol: "http2", max_requests: 2000 } });
  return { weir, streams };
}

async function subscribe(session: ClientHttp2Session, method = "GET") {
  const stream = session.request({ ":method": method });
  await once(stream, "data");
  return stream.pause();
}

it.each([
  ["with a length", `Content-Length: ${BODY.length}\r\n\r\n${BODY}`],
  ["in chunks", `Transfer-Encoding: chunked\r\n\r\n${BODY.length.toString(16)}\r\n${BODY}\r\n0\r\n\r\n`],
  ["up to the close", `\r\n${BODY}`],
  ["in HTTP/2", undefined],
])("ends cleanly for a late reader, whose host sent all %s and closed", async (_, rest) => {
  const host = rest
    ? await rawBackend((socket) => socket.end(`HTTP/1.1 200 OK\r\n${rest}`))
    : await serve(
        createServer().on("stream", (stream) => {
          const { session } = stream;
          stream.on("close", () => session?.close()).end(BODY);
        }),
      );
  const weir = await proxyTo(host, { listeners, upstream: { protocol: rest ? "http1" : "http2" } });
  const stream = (await http2(weir.url, { settings: { initialWindowSize: 1000 } })).request();
  await once(stream, "response");
  await expect.poll(() => [...host.sockets].every((socket) => socket.writableFinished)).toBe(true);
  await settle();
  expect(await buffer(stream)).toHaveLength(BODY.length);
  expect([stream.rstCode, (await weir.ended()).cause]).toEqual([NGHTTP2_NO_ERROR, undefined]);
});

it("keeps a held stream while its client cancels 2,000 others that were answered", async () => {
  const { weir, streams } = await eventSource();
  let session = await http2(weir.url);
  const held = await subscribe(session);
  for (let round = 0; round < 40; round++) {
    if (session.closed) session = await http2(weir.url);
    const others = await Promise.all(Array.from({ length: 50 }, () => subscribe(session)));
    for (const stream of others) stream.close(NGHTTP2_CANCEL);
    await weir.ended(50 * (round + 1));
    await new Promise((resolve) => (session.closed ? resolve(0) : session.ping(resolve)));
  }
  streams[0].end("last");
  expect(await text(held)).toBe("last");
  // Node 20 cannot lift nghttp2's limit, so there the client is asked to connect again.
  expect(weir.running.listeners[0].accepted).toBe(process.version.startsWith("v20.") ? 3 : 1);
  expect(await weir.metric("weir_connections_refused_total", { reason: "http2" })).toBeFalsy();
}, 60_000);

it("takes no more streams from a client that resets them unanswered, but finishes the one that it holds", async () => {
  const host = await holdingBackend();
  const weir = await proxyTo(host, { listeners });
  const session = await http2(weir.url);
  const held = text(session.request());
  const reply = await host.held();
  const goaway = once(session, "goaway");
  for (let count = 0; count < 501; count++)
    session
      .request()
      .on("error", () => {})
      .close(NGHTTP2_CANCEL);
  expect((await goaway)[0]).toBe(NGHTTP2_NO_ERROR);
  reply.end("whole");
  expect(await held).toBe("whole");
  expect(await weir.metric("weir_connections_refused_total", { reason: "http2" })).toBe(1);
}, 60_000);

it.each([
  ["a few at a time", 36, "GET"],
  ["all at once", 1, "GET"],
  ["in the middle of their uploads", 36, "POST"],
])(
  "keeps a bystander's stream when 1,800 clients of its host leave %s",
  async (_, rounds, method) => {
    const { weir, streams } = await eventSource();
    const bystander = await subscribe(await http2(weir.url));
    for (let round = 1; round <= rounds; round++) {
      const session = await http2(weir.url);
      await Promise.all(Array.from({ length: 1800 / rounds }, () => subscribe(session, method)));
      session.destroy();
    }
    await expect.poll(() => streams.filter(({ closed }) => closed).length, { timeout: 30_000 }).toBe(1800);
    expect(new Set(streams.slice(1).map(({ rstCode }) => rstCode))).toEqual(new Set([NGHTTP2_CANCEL]));
    streams[0].end("last");
    expect(await text(bystander)).toBe("last");
  },
  60_000,
);
