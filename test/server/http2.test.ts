import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import { constants } from "node:http2";
import { text } from "node:stream/consumers";
import fc from "fast-check";
import { expect, it } from "vitest";
import { backend, serve } from "../support/backend.ts";
import { authority } from "../support/certificates.ts";
import { dial } from "../support/client.ts";
import { gateway, proxyTo } from "../support/gateway.ts";
import { advanceUntil, connections, GET, holdingBackend, http2, says, send2, settle } from "./support.ts";

const { NGHTTP2_CANCEL, NGHTTP2_FLAG_END_STREAM, NGHTTP2_INTERNAL_ERROR, NGHTTP2_NO_ERROR } = constants;
const listeners = { address: 0, http2: { prior_knowledge: true } };
const POST = { ":method": "POST" };
const PREFACE = "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n";

async function through(app: { address: string }, config: object = {}) {
  const weir = await proxyTo(app, { listeners, ...config });
  return { weir, session: await http2(weir.url) };
}

function frame(type: number, flags: number, stream: number, payload = "") {
  const head = Buffer.alloc(9);
  head.writeUIntBE(payload.length, 0, 3);
  head.set([type, flags], 3);
  head.writeUInt32BE(stream, 5);
  return head.toString("latin1") + payload;
}
const HELLO = PREFACE + frame(4, 0, 0);
/** `/` at the authority `a`, in HPACK. */
const head = (stream: number, method: "GET" | "POST") =>
  frame(1, method === "GET" ? 5 : 4, stream, `${method === "GET" ? "\x82" : "\x83"}\x86\x84\x01\x01a`);
const reset = (stream: number, code: number) => frame(3, 0, stream, `\0\0\0${String.fromCharCode(code)}`);

it("tells the versions apart on one port, however the first bytes are split", async () => {
  const weir = await gateway({ ...says("hello"), listeners });
  for (const bytes of [HELLO + head(1, "GET"), GET.replace("GET", "PUT")]) {
    const client = await dial(weir.url);
    for (const part of [bytes.slice(0, 1), bytes.slice(1, 9), bytes.slice(9)]) {
      client.write(part);
      await settle();
    }
    await client.until("hello");
  }
  await weir.ended(2);
  expect(weir.exchanges.map(({ httpVersion }) => httpVersion)).toEqual(["2", "1.1"]);
});

it("takes HTTP/2 by prior knowledge inside TLS too", async () => {
  const { ca, issue } = authority();
  const tls = { certificates: issue("127.0.0.1"), alpn: [] };
  const weir = await gateway({ ...says("hello"), listeners: { ...listeners, tls } });
  expect((await send2(await http2(weir.url, { ca }))).text).toBe("hello");
});

it("translates headers both ways", async () => {
  const app = await backend((reply) =>
    reply
      .writeHead(200, [
        "Set-Cookie",
        "a=1",
        "Set-Cookie",
        "b=2",
        "ETag",
        "x",
        "ETag",
        "y",
        "Keep-Alive",
        "timeout=5",
      ])
      .end(),
  );
  const { session } = await through(app);
  const { headers } = await send2(session, {
    ":authority": "shop.test",
    ":path": "/a/b%2F?c",
    cookie: ["a=1", "b=2"],
  });
  expect(app.seen[0]).toMatchObject({ url: "/a/b%2F?c", headers: { host: "shop.test", cookie: "a=1; b=2" } });
  expect(app.seen[0].rawHeaders.filter((name) => name === "cookie")).toHaveLength(1);
  expect(headers).toMatchObject({ "set-cookie": ["a=1", "b=2"], etag: "x, y" });
  expect(headers["keep-alive"]).toBeUndefined();
});

it("carries many large bodies at once, each to its own stream", async () => {
  const { weir, session } = await through(await backend((reply, { body }) => reply.end(body)));
  const uploads = Array.from({ length: 40 }, () => randomBytes(400_000));
  const replies = await Promise.all(uploads.map((upload) => send2(session, POST, upload)));
  expect(replies.every(({ body }, index) => body.equals(uploads[index]))).toBe(true);
  await weir.ended(40);
  expect(weir.exchanges.filter(({ cause }) => cause !== undefined)).toEqual([]);
});

it.each([
  ["HEAD", 200],
  ["GET", 204],
  ["GET", 205],
  ["GET", 304],
  ["GET", 200],
])("ends the empty reply to %s %i with its head", async (method, status) => {
  const length = method === "HEAD" ? 1234 : 0;
  const { weir, session } = await through(
    await backend((reply) => reply.writeHead(status, { "content-length": length }).end()),
  );
  const reply = await send2(session, { ":method": method });
  expect([reply.status, reply.flags & NGHTTP2_FLAG_END_STREAM]).toEqual([status, NGHTTP2_FLAG_END_STREAM]);
  expect(await weir.ended()).toMatchObject({ status, cause: undefined });
});

it("streams a reply as it comes, with trailers that were not announced", async () => {
  const app = await holdingBackend();
  const { weir, session } = await through(app);
  const stream = session.request();
  const reply = await app.held();
  reply.flushHeaders();
  await once(stream, "response");
  reply.write("one");
  expect(String((await once(stream, "data"))[0])).toBe("one");
  reply.addTrailers({ "grpc-status": "0" });
  reply.end();
  expect((await once(stream, "trailers"))[0]).toMatchObject({ "grpc-status": "0" });
  expect(await weir.ended()).toMatchObject({ status: 200, cause: undefined });
});

it("resets the stream of a reply that was cut short", async () => {
  const app = await holdingBackend();
  const { weir, session } = await through(app);
  const stream = session.request().on("error", () => {});
  const reply = await app.held();
  reply.write("part");
  await once(stream, "data");
  reply.destroy();
  await expect.poll(() => stream.rstCode).toBe(NGHTTP2_INTERNAL_ERROR);
  expect(await weir.ended()).toMatchObject({ status: 200, cause: "reset" });
  expect((await send2(session, { ":path": "/quick" })).text).toBe("quick");
});

it.each([
  ["cancels", reset(1, NGHTTP2_CANCEL)],
  ["resets with no error", reset(1, NGHTTP2_NO_ERROR)],
  ["hangs up", undefined],
])("never passes part of an upload for the whole when the client %s", async (_, bytes) => {
  const [app, staging] = [await backend(), await backend()];
  const weir = await proxyTo(app, {
    listeners,
    upstreams: { staging: { hosts: staging.address } },
    route: { mirror: "staging" },
  });
  const client = await dial(weir.url);
  const started = once(app.server, "request");
  client.write(HELLO + head(1, "POST") + frame(0, 0, 1, "part"));
  await started;
  if (bytes === undefined) client.socket.destroy();
  else client.write(bytes);
  expect(await weir.ended()).toMatchObject({ status: 499, cause: "client_closed" });
  await expect.poll(() => [app.sockets.size, weir.copies[0]?.result]).toEqual([0, "dropped_body"]);
  expect([app.seen, staging.seen]).toEqual([[], []]);
});

it.each(["whole", "streamed"])(
  "delivers an early %s reply, and tells the client to stop uploading",
  async (form) => {
    const app = await serve(
      createServer(async (_, reply) => {
        reply.writeHead(413);
        if (form === "streamed") await new Promise((resolve) => reply.write("", resolve)).then(settle);
        reply.end("too large");
      }),
    );
    const { weir, session } = await through(app);
    const stream = session.request(POST);
    stream.write(Buffer.alloc(8 * 2 ** 20));
    let body = "";
    await once(
      stream.on("data", (chunk) => {
        body += chunk;
      }),
      "end",
    );
    expect(body).toBe("too large");
    expect(await weir.ended()).toMatchObject({ status: 413, cause: undefined });
  },
);

it("ends a request whose upload it never read", async () => {
  const weir = await gateway({ ...says("hello"), listeners });
  const session = await http2(weir.url);
  expect((await send2(session, POST, "whole")).text).toBe("hello");
  expect((await send2(session, { ...POST, "content-length": 0 }, "")).text).toBe("hello");
  await weir.ended(2);
  expect(weir.exchanges).toMatchObject([{ cause: undefined }, { cause: undefined }]);
});

it("invites a body that waits for it", async () => {
  const { session } = await through(await backend((reply, { body }) => reply.end(body)));
  const stream = session.request({ ...POST, expect: "100-continue" });
  await once(stream, "continue");
  expect(await text(stream.end("body"))).toBe("body");
});

it.each([
  ["CONNECT", { ":method": "CONNECT", ":authority": "a:443" }, "connect_refused"],
  ["an unknown expectation", { expect: "miracles" }, "expectation_failed"],
  ["two hosts", { ":authority": "a", host: "b" }, "bad_request"],
  ["a target that is not ASCII", { ":path": "/é" }, "bad_request"],
  ["too many headers", { "x-a": Array(201).fill("1") }, "headers_too_large"],
  ["headers that are too large", { "x-a": Array(3).fill("a".repeat(3000)) }, "headers_too_large"],
])("refuses %s, and keeps the connection", async (_, fields, cause) => {
  const app = await backend();
  const { session } = await through(app, { limits: { max_header_bytes: "8KiB" } });
  expect(JSON.parse((await send2(session, fields)).text)).toMatchObject({ cause });
  expect(app.seen).toEqual([]);
  expect((await send2(session)).status).toBe(200);
});

it("serves no more than max_streams at once to a client that ignores it", async () => {
  const app = await holdingBackend();
  const weir = await proxyTo(app, {
    listeners: { address: 0, http2: { prior_knowledge: true, max_streams: 2 } },
  });
  const client = await dial(weir.url);
  client.write(HELLO + [1, 3, 5].map((stream) => head(stream, "GET")).join(""));
  await client.until(reset(5, constants.NGHTTP2_REFUSED_STREAM));
  await app.held(2);
  expect(weir.running.services.records.inFlight.size).toBe(2);
});

it("sends away a client that opens and resets streams without end", async () => {
  const app = await backend();
  const weir = await proxyTo(app, { listeners });
  const client = await dial(weir.url);
  const pairs = Array.from(
    { length: 5000 },
    (_, n) => head(2 * n + 1, "GET") + reset(2 * n + 1, NGHTTP2_CANCEL),
  );
  client.write(HELLO + pairs.join(""));
  await client.closed;
  expect(weir.exchanges.length).toBeLessThan(1500);
  expect(await weir.metric("weir_connections_refused_total", { reason: "http2" })).toBe(1);
});

it("resets a stream that is given no window, while its connection is busy", async () => {
  const weir = await gateway({ ...says("hello"), listeners, limits: { send_timeout: "1m" } });
  const session = await http2(weir.url, { settings: { initialWindowSize: 0 } });
  const stream = session.request().on("error", () => {});
  await once(stream, "response");
  const ping = () => new Promise((resolve) => session.ping(resolve));
  expect(await advanceUntil(weir, 5000, () => ping().then(() => stream.closed))).toBeGreaterThanOrEqual(
    60_000,
  );
  expect(await weir.ended()).toMatchObject({ cause: "client_timeout" });
});

it("says goodbye to an idle connection", async () => {
  const weir = await gateway({ ...says("hello"), listeners });
  const session = await http2(weir.url);
  await send2(session);
  await weir.ended();
  const goaway = once(session, "goaway");
  expect(await advanceUntil(weir, 5000, () => connections(weir) === 0)).toBeGreaterThanOrEqual(75_000);
  expect((await goaway)[0]).toBe(NGHTTP2_NO_ERROR);
});

it("comes to rest, with no internal error, whatever frames a client sends", async () => {
  const weir = await proxyTo(await backend(), { listeners });
  const stream = fc.constantFrom(1, 3, 5);
  const piece = fc.oneof(
    {
      weight: 4,
      arbitrary: fc.tuple(stream, fc.constantFrom("GET", "POST")).map(([id, method]) => head(id, method)),
    },
    { weight: 2, arbitrary: fc.tuple(stream, fc.nat(1)).map(([id, last]) => frame(0, last, id, "data")) },
    { weight: 2, arbitrary: fc.tuple(stream, fc.nat(8)).map(([id, code]) => reset(id, code)) },
    {
      weight: 1,
      arbitrary: fc.nat(2).map((code) => frame(7, 0, 0, `\0\0\0\0\0\0\0${String.fromCharCode(code)}`)),
    },
    {
      weight: 1,
      arbitrary: fc
        .tuple(fc.nat(10), fc.nat(255), fc.nat(5), fc.string({ unit: "binary-ascii" }))
        .map((parts) => frame(...parts)),
    },
  );
  const script = fc.tuple(
    fc.array(fc.tuple(piece, fc.nat(4)), { maxLength: 8 }),
    fc.constantFrom("end", "destroy", "resetAndDestroy"),
  );
  for (const [steps, end] of fc.sample(script, { seed: 2, numRuns: 400 })) {
    const client = await dial(weir.url);
    client.write(HELLO);
    for (const [bytes, turns] of steps) {
      client.write(bytes);
      for (let turn = 0; turn < turns; turn++) await new Promise(setImmediate);
    }
    if (client.socket.writable) client.socket[end]();
  }
  await advanceUntil(weir, 10_000, () => connections(weir) === 0);
  await expect.poll(() => weir.running.services.records.inFlight.size).toBe(0);
  expect(weir.exchanges.length).toBeGreaterThan(100);
});
