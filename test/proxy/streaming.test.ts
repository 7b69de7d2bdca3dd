import { createHash, randomBytes } from "node:crypto";
import { once } from "node:events";
import { createServer, request, type ServerResponse } from "node:http";
import { Readable } from "node:stream";
import { text } from "node:stream/consumers";
import { pipeline } from "node:stream/promises";
import { setTimeout as pause } from "node:timers/promises";
import { expect, it } from "vitest";
import { backend, rawBackend, serve } from "../support/backend.ts";
import { dial } from "../support/client.ts";
import { proxyTo } from "../support/gateway.ts";

const MIB = 2 ** 20;
const BLOCK = randomBytes(MIB);
/** Far more than the kernel's buffers on the way, and far less than what is sent. */
const IN_TRANSIT_MIB = 80;
const TOUCHY = { outlier: { consecutive_5xx: 1, max_ejection_percent: 100 } };

function blocks(count: number) {
  const progress = { made: 0, hash: createHash("sha1") };
  function* make() {
    for (; progress.made < count; progress.made++) {
      progress.hash.update(BLOCK);
      yield BLOCK;
    }
  }
  return { progress, stream: Readable.from(make(), { objectMode: false }) };
}

/** Gives a sender the chance to run ahead, and returns how far it got. Looking too early can only pass. */
async function whenStalled(progress: { made: number }) {
  for (let before = -1; before !== progress.made || before === 0; await pause(150)) before = progress.made;
  return progress.made;
}

it("sends the head and each event of a stream at once, and ends it only by its own idle limit", async () => {
  let stream: ServerResponse | undefined;
  const app = await backend((reply) => {
    stream = reply.writeHead(200, { "content-type": "text/event-stream" });
    stream.flushHeaders();
  });
  const weir = await proxyTo(app, { route: { timeout: "5s", idle_timeout: "60s" }, upstream: TOUCHY });
  const client = await dial(weir.url);
  client.write("GET / HTTP/1.1\r\nHost: a\r\n\r\n");
  await client.until("text/event-stream");
  for (const event of ["data: one\n\n", "data: two\n\n"]) {
    await weir.clock.advance(59_000);
    stream?.write(event);
    await client.until(event);
  }
  await weir.clock.advance(60_000);
  await client.closed;
  expect(client.text).not.toMatch(/0\r\n\r\n$/);
  expect(await weir.ended()).toMatchObject({ status: 200, cause: "idle_timeout" });
  expect(weir.eventsOf("host_ejected")).toEqual([]);
});

it("slows a 300 MiB upload to the upstream's pace and holds none of it, with retries and a mirror on", async () => {
  const signals = new EventTarget();
  const reading = once(signals, "read");
  const app = await serve(
    createServer(async (incoming, reply) => {
      await reading;
      const hash = createHash("sha1");
      for await (const chunk of incoming) hash.update(chunk);
      reply.end(hash.digest("hex"));
    }),
  );
  const staging = await backend();
  const weir = await proxyTo(app, {
    route: { retry: true, mirror: "staging" },
    upstreams: { staging: { hosts: staging.address } },
  });
  const { progress, stream } = blocks(300);
  const upload = request(weir.url, { method: "PUT", agent: false });
  const sent = pipeline(stream, upload);
  const answered = once(upload, "response");

  expect(await whenStalled(progress)).toBeLessThan(IN_TRANSIT_MIB);
  expect(await weir.metric("weir_held_bytes")).toBeLessThanOrEqual(1.1 * MIB);
  signals.dispatchEvent(new Event("read"));
  await sent;
  expect(await text((await answered)[0])).toBe(progress.hash.digest("hex"));
  await expect.poll(() => weir.copies.map(({ result }) => result)).toEqual(["dropped_body"]);
  expect(staging.seen).toEqual([]);
});

it("slows a download to the client's pace", async () => {
  const { progress, stream } = blocks(200);
  const reply = await (await proxyTo(await backend((outgoing) => stream.pipe(outgoing)))).open();
  expect(await whenStalled(progress)).toBeLessThan(IN_TRANSIT_MIB);
  const hash = createHash("sha1");
  for await (const chunk of reply) hash.update(chunk);
  expect(hash.digest("hex")).toBe(progress.hash.digest("hex"));
});

it("cancels the upstream request of each of 100 clients that leave an endless reply", async () => {
  const app = await backend((reply) => reply.write("more"));
  const weir = await proxyTo(app, { upstream: TOUCHY });
  const replies = await Promise.all(Array.from({ length: 100 }, () => weir.open()));
  expect(await weir.metric("weir_requests_in_flight")).toBe(100);
  for (const reply of replies) reply.destroy();
  await expect.poll(() => app.sockets.size).toBe(0);
  for (const gauge of [
    "weir_requests_in_flight",
    "weir_upstream_requests_in_flight",
    "weir_upstream_connections",
  ])
    expect(await weir.metric(gauge)).toBe(0);
  expect(await weir.metric("weir_requests_total", { cause: "client_closed" })).toBe(100);
  expect(weir.eventsOf("host_ejected")).toEqual([]);
});

it("never lets an upstream take half an upload for the whole", async () => {
  const ends: boolean[] = [];
  let arrived = false;
  const app = await serve(
    createServer((incoming) => {
      incoming.on("data", () => {
        arrived = true;
      });
      incoming.on("close", () => ends.push(incoming.complete));
    }),
  );
  const weir = await proxyTo(app, { upstream: TOUCHY });
  const client = await dial(weir.url);
  client.write("POST / HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n4\r\nhalf\r\n");
  await expect.poll(() => arrived).toBe(true);
  client.socket.destroy();
  await expect.poll(() => ends).toEqual([false]);
  expect(await weir.metric("weir_held_bytes")).toBe(0);
  expect(weir.eventsOf("host_ejected")).toEqual([]);
});

it.each([
  ["refuses on the headers alone", /^HTTP\/1.1 (100 Continue\r\n\r\nHTTP\/1.1 )?401/],
  ["accepts", /^HTTP\/1.1 100 Continue\r\n\r\nHTTP\/1.1 200.*2000000$/s],
  ["sends a 100 of its own", /^HTTP\/1.1 100 Continue\r\n\r\nHTTP\/1.1 200.*2000000$/s],
])("handles Expect when the upstream %s", async (manner, expected) => {
  const app = await serve(
    createServer(async (incoming, reply) => {
      if (manner.startsWith("refuses")) return reply.writeHead(401).end();
      if (manner.startsWith("sends")) reply.writeContinue();
      reply.end(String((await text(incoming)).length));
    }),
  );
  const client = await dial((await proxyTo(app)).url);
  client.write("POST / HTTP/1.1\r\nHost: a\r\nExpect: 100-continue\r\nContent-Length: 2000000\r\n\r\n");
  await client.until("\r\n\r\n");
  if (client.text.includes(" 100 ")) client.write("x".repeat(2_000_000));
  await client.until(expected);
});

it("does not invite the body of a request that it refuses", async () => {
  const client = await dial((await proxyTo(await backend(), { route: { match: { path: "/a" } } })).url);
  client.write("POST /b HTTP/1.1\r\nHost: a\r\nExpect: 100-continue\r\nContent-Length: 9\r\n\r\n");
  await client.until(/^HTTP\/1.1 404/);
});

it.each(["stops reading", "closes at once"])(
  "delivers an early 413 from a host that %s, with no retry or blame",
  async (manner) => {
    const app = await rawBackend((socket) => {
      socket.write(
        "HTTP/1.1 413 Too Large\r\nContent-Length: 9\r\n\r\ntoo large",
        () => manner === "stops reading" || socket.destroy(),
      );
      socket.pause();
    });
    const weir = await proxyTo(app, { route: { retry: { methods: "POST" } }, upstream: TOUCHY });
    const client = await dial(weir.url);
    client.write(`POST / HTTP/1.1\r\nHost: a\r\nConnection: close\r\nContent-Length: ${30 * MIB}\r\n\r\n`);
    client.socket.write(Buffer.alloc(30 * MIB));
    await client.until(/^HTTP\/1.1 413.*too large$/s);
    expect(await weir.ended()).toMatchObject({
      status: 413,
      cause: undefined,
      attempts: [{ cause: undefined }],
    });
    expect(weir.eventsOf("host_ejected")).toEqual([]);
  },
);
