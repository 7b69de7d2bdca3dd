import { createHash, randomBytes } from "node:crypto";
import { once } from "node:events";
import {
  connect,
  createSecureServer,
  createServer,
  type IncomingHttpHeaders,
  type ServerHttp2Stream,
} from "node:http2";
import { createServer as createHttpsServer } from "node:https";
import { createServer as createTcpServer } from "node:net";
import { buffer } from "node:stream/consumers";
import { describe, expect, it, onTestFinished } from "vitest";
import { deadAddress, rawBackend, serve } from "../support/backend.ts";
import { authority } from "../support/certificates.ts";
import { dial } from "../support/client.ts";
import { proxyTo } from "../support/gateway.ts";
import { DATA, END_STREAM, frame, frameHost, GOAWAY, HEADERS, ok, RST_STREAM, words } from "./frames.ts";
import { answers, app, host, reconfigure } from "./support.ts";

type Answer = (stream: ServerHttp2Stream, headers: IncomingHttpHeaders) => unknown;

async function http2Host(answer: Answer = (stream) => stream.end("h2"), settings = {}) {
  const streams: ServerHttp2Stream[] = [];
  const server = createServer({ settings }).on("stream", (stream, headers) => {
    streams.push(stream.on("error", () => {}));
    answer(stream, headers);
  });
  return { ...(await serve(server)), streams };
}

const listeners = [{ address: "127.0.0.1:0", http2: { prior_knowledge: true } }];
const outlier = { consecutive_5xx: 1, max_ejection_percent: 100 };
const over2 = (hosts: Parameters<typeof proxyTo>[0], route = {}, upstream = {}) =>
  proxyTo(hosts, { listeners, route, upstream: { protocol: "http2", outlier, ...upstream } });

function http2Request(url: string, headers: object) {
  const session = connect(url).on("error", () => {});
  onTestFinished(() => session.destroy());
  return session.request({ ...headers });
}

const digest = (bytes: Buffer) => createHash("sha256").update(bytes).digest("hex");

describe("requests and replies", () => {
  it("carries target, headers and bodies both ways", async () => {
    let seen: IncomingHttpHeaders = {};
    const a = await http2Host((stream, headers) => {
      seen = headers;
      stream.respond({ ":status": 201, "set-cookie": ["a=1, 2", "b=2"], "x-name": "caf\xe9" });
      stream.pipe(stream);
    });
    const weir = await over2(a);
    const body = randomBytes(3_000_000);
    const headers = {
      host: "app.test",
      "user-agent": ["one", "two"],
      "x-name": "caf\xe9",
      connection: "x-hop",
      "x-hop": "1",
    };
    const reply = await weir.send("/a%2Fb?q=%20", {
      method: "DELETE",
      headers: { ...headers, "content-length": body.length },
      body,
    });

    expect(seen).toMatchObject({
      ":method": "DELETE",
      ":path": "/a%2Fb?q=%20",
      ":authority": "app.test",
      ":scheme": "http",
      "user-agent": "one, two",
      "x-name": "caf\xe9",
    });
    expect(Object.keys(seen).filter((name) => /^(host|te|x-hop)$/.test(name))).toEqual([]);
    expect(reply).toMatchObject({
      status: 201,
      headers: { "set-cookie": ["a=1, 2", "b=2"], "x-name": "caf\xe9" },
    });
    expect(digest(reply.body)).toBe(digest(body));
  });

  it.each([
    ["HEAD", 200],
    ["GET", 304],
  ])("passes a stated length with no body: %s, %d", async (method, status) => {
    const weir = await over2(
      await http2Host((stream) => stream.respond({ ":status": status, "content-length": 1234 })),
    );
    expect(await weir.send("/", { method })).toMatchObject({
      status,
      text: "",
      headers: { "content-length": "1234" },
    });
    expect((await weir.ended()).cause).toBeUndefined();
  });

  it("passes an early reply while the upload is still coming, and blames nobody", async () => {
    const a = await http2Host((stream) => {
      stream.respond({ ":status": 413 });
      stream.end("too big");
    });
    const weir = await over2(a);
    const client = await dial(weir.url);
    client.write("PUT / HTTP/1.1\r\nHost: a\r\nContent-Length: 1000000\r\n\r\npart");
    await client.until(/^HTTP\/1.1 413.*too big/s);
    await expect.poll(() => app(weir).inFlight).toBe(0);
    expect(weir.eventsOf("host_ejected")).toEqual([]);
  });

  it("holds a host back for a slow client, without holding up other streams", async () => {
    const chunk = Buffer.alloc(64 * 1024);
    const total = 1024 * chunk.length;
    let written = 0;
    const a = await http2Host(async (stream, headers) => {
      for (; headers[":path"] === "/big" && written < total; written += chunk.length) {
        if (!stream.write(chunk)) await once(stream, "drain");
      }
      stream.end("!");
    });
    const weir = await over2(a);
    const slow = await weir.open("/big");
    for (let before = -1; before !== written; ) {
      before = written;
      expect(await answers(weir, 5)).toEqual(Array(5).fill("!"));
    }
    expect(written).toBeLessThan(total / 2);
    let read = 0;
    for await (const part of slow) read += part.length;
    expect(read).toBe(total + 1);
    expect(app(weir).connections.total).toBe(1);
  });
});

describe("gRPC", () => {
  const call = {
    ":method": "POST",
    ":path": "/pkg.Service/Chat",
    "content-type": "application/grpc",
    te: "trailers",
  };

  it("streams both ways at once, with `te` and trailers", async () => {
    const a = await http2Host((stream, { te }) => {
      stream.respond({ "content-type": "application/grpc" }, { waitForTrailers: true });
      stream.on("wantTrailers", () => stream.sendTrailers({ "grpc-status": "0", "x-te": te })).pipe(stream);
    });
    const stream = http2Request((await over2(a)).url, call);
    const trailers = once(stream, "trailers");
    for (const message of ["one", "two"]) {
      stream.write(message);
      expect(String(await once(stream, "data"))).toBe(message);
    }
    stream.end();
    expect((await trailers)[0]).toMatchObject({ "grpc-status": "0", "x-te": "trailers" });
  });

  it("keeps a trailers-only reply as one frame", async () => {
    const a = await http2Host((stream) => stream.respond({ "grpc-status": "12" }, { endStream: true }));
    const [headers, flags] = await once(http2Request((await over2(a)).url, call).end("message"), "response");
    expect(headers).toMatchObject({ "grpc-status": "12" });
    expect(flags & END_STREAM).toBe(END_STREAM);
  });
});

describe("connections", () => {
  it("shares one up to the host's limit on streams, and closes them when idle", async () => {
    const a = await http2Host(() => {}, { maxConcurrentStreams: 3 });
    const weir = await over2(a, {}, { max_connections: 1 });
    const replies = Array.from({ length: 7 }, () => weir.send());
    await expect.poll(() => a.streams.length).toBe(7);
    expect(a.sockets.size).toBe(3);
    for (const stream of a.streams) stream.end("h2");
    expect((await Promise.all(replies)).map(({ text }) => text)).toEqual(Array(7).fill("h2"));
    await weir.clock.advance(60_000);
    await expect.poll(() => [a.sockets.size, app(weir).connections.active]).toEqual([0, 0]);
  });

  it.each(["a GOAWAY", "a reload"])(
    "finishes a running stream after %s, and sends the next elsewhere",
    async (event) => {
      const a = await http2Host((stream, headers) => headers[":path"] === "/" && stream.end("h2"));
      const weir = await over2(a);
      const running = weir.send("/slow");
      await expect.poll(() => a.streams.length).toBe(1);
      if (event === "a GOAWAY") a.streams[0].session?.close();
      else await reconfigure(weir, { hosts: a.address, protocol: "http2", keep_alive: "9s" });
      expect(await answers(weir, 1)).toEqual(["h2"]);
      a.streams[0].end("finished");
      expect((await running).text).toBe("finished");
      await expect.poll(() => app(weir).connections).toMatchObject({ total: 2, active: 1 });
    },
  );

  it("leaves a connection that has gone silent", async () => {
    const a = await frameHost((socket, stream, nth) => nth !== 2 && socket.write(ok(stream, END_STREAM)));
    const weir = await over2(a, {}, { outlier: false });
    await weir.send();
    const unanswered = weir.send();
    await expect.poll(a.requests).toBe(2);
    await weir.clock.advance(15_000);
    expect((await unanswered).cause).toBe("timeout");
    expect((await weir.send()).status).toBe(200);
    await expect.poll(() => app(weir).connections).toMatchObject({ total: 2, active: 1 });
  });

  it("checks health over HTTP/2", async () => {
    const a = await http2Host();
    const weir = await over2(a, {}, { health_check: "/health" });
    await expect.poll(() => app(weir).checks).toEqual({ passed: 1, failed: 0 });
    await expect.poll(() => a.sockets.size).toBe(0);
  });
});

describe("failures", () => {
  it.each([
    ["REFUSED_STREAM", (stream: number) => frame(RST_STREAM, 0, stream, words(7))],
    ["a GOAWAY that leaves it out", () => frame(GOAWAY, 0, 0, words(0, 0))],
    ["a GOAWAY with an error that leaves it out", () => frame(GOAWAY, 0, 0, words(0, 11))],
  ])("repeats even a POST after %s, with no blame and no budget", async (_, refusal) => {
    const a = await frameHost((socket, stream, nth) =>
      socket.write(nth === 1 ? refusal(stream) : ok(stream, END_STREAM)),
    );
    const weir = await over2(a, {}, { retry_budget: { floor: 0, percent: 0 } });
    expect((await weir.send("/", { method: "POST", body: "once" })).status).toBe(200);
    expect((await weir.ended()).attempts).toMatchObject([
      { cause: "refused_stream", ejected: false },
      { status: 200 },
    ]);
  });

  it.each([
    ["a reset", (stream: number) => frame(RST_STREAM, 0, stream, words(2)), "reset"],
    ["a reset with NO_ERROR", (stream: number) => frame(RST_STREAM, 0, stream, words(0)), "reset"],
    ["a GOAWAY that includes it", (stream: number) => frame(GOAWAY, 0, 0, words(stream, 2)), "reset"],
  ])("does not repeat a POST after %s", async (_, reply, cause) => {
    const a = await frameHost((socket, stream) => socket.write(reply(stream)));
    const weir = await over2(a);
    expect((await weir.send("/", { method: "POST", body: "once" })).cause).toBe(cause);
    expect((await weir.ended()).attempts).toMatchObject([{ ejected: true }]);
  });

  it("does not repeat a POST after a head with no status, and serves the next request", async () => {
    const a = await frameHost((socket, stream, nth) =>
      socket.write(nth === 1 ? frame(HEADERS, 5, stream) : ok(stream, END_STREAM)),
    );
    const weir = await over2(a, {}, { outlier: { ...outlier, base_ejection_time: "1s" } });
    const reply = weir.send("/", { method: "POST", body: "once" });
    // These two versions give up the whole connection, and Node tells nobody.
    const isSilent = /^1\.6[78]\./.test(process.versions.nghttp2 ?? "");
    if (isSilent) {
      await expect.poll(() => a.frames.some(({ type }) => type === GOAWAY)).toBe(true);
      await weir.clock.advance(15_000);
    }
    expect((await reply).cause).toBe(isSilent ? "timeout" : "protocol_error");
    expect((await weir.ended()).attempts).toMatchObject([{ ejected: true }]);
    await weir.clock.advance(5000);
    expect((await weir.send()).status).toBe(200);
  });

  it.each([
    ["NO_ERROR", frame(RST_STREAM, 0, 1, words(0))],
    ["CANCEL", frame(RST_STREAM, 0, 1, words(8))],
    ["INTERNAL_ERROR", frame(RST_STREAM, 0, 1, words(2))],
    ["a closed connection", undefined],
  ])("never passes a body cut short by %s for a whole one", async (_, ending) => {
    const a = await frameHost((socket) => socket.write(Buffer.concat([ok(1), frame(DATA, 0, 1, "part")])));
    const weir = await over2(a);
    const reply = await weir.open();
    for (const socket of a.sockets) ending ? socket.write(ending) : socket.end();
    await expect(buffer(reply)).rejects.toThrow();
    expect((await weir.ended()).cause).toBe("reset");
  });

  it.each([
    ["closes", Buffer.alloc(0)],
    ["resets the stream", frame(RST_STREAM, 0, 1, words(8))],
    ["goes away with an error", frame(GOAWAY, 0, 0, words(1, 2))],
  ])("passes a whole reply though the host then %s at once", async (_, after) => {
    const parts = Array.from({ length: 10 }, () => frame(DATA, 0, 1, "x".repeat(16_000)));
    const a = await frameHost((socket) =>
      socket.end(Buffer.concat([ok(1), ...parts, frame(DATA, END_STREAM, 1, "!"), after])),
    );
    expect((await (await over2(a)).send()).body).toHaveLength(160_001);
  });

  it("never ends an upload that the client broke off", async () => {
    const a = await frameHost(() => {});
    const weir = await over2(a);
    const client = await dial(weir.url);
    client.write("PUT / HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n4\r\npart\r\n");
    await expect.poll(() => a.frames.some(({ type }) => type === DATA)).toBe(true);
    client.socket.destroy();
    await expect.poll(() => a.sockets.size).toBe(0);
    expect(a.frames.filter(({ stream, flags }) => stream === 1 && flags & END_STREAM)).toEqual([]);
    expect(weir.eventsOf("host_ejected")).toEqual([]);
  });

  it("cancels only the stream of a client that leaves", async () => {
    const a = await http2Host((stream) => stream.write("endless"));
    const weir = await over2(a);
    const [leaver, stayer] = [await weir.open(), await weir.open()];
    leaver.destroy();
    await expect.poll(() => a.streams[0].rstCode).toBe(8);
    a.streams[1].end();
    expect(String(await buffer(stayer))).toBe("endless");
  });

  it("repeats a GET that met the close of an idle connection, and blames nobody", async () => {
    const weir = await over2(
      await frameHost((socket, stream, nth) =>
        nth === 2 ? socket.destroy() : socket.write(ok(stream, END_STREAM)),
      ),
    );
    expect(await answers(weir, 2)).toEqual(["", ""]);
    expect((await weir.ended(2)).attempts).toMatchObject([
      { cause: "stale_connection", ejected: false },
      { status: 200 },
    ]);
  });

  it("names a host that is down, mute, or speaks only HTTP/1.1", async () => {
    expect(await answers(await over2(await deadAddress()), 1)).toEqual(["connect_failure"]);
    expect(await answers(await over2(await host("a")), 1)).toEqual(["protocol_error"]);

    let greeted = false;
    const mute = await serve(
      createTcpServer((socket) =>
        socket.on("data", () => {
          greeted = true;
        }),
      ),
    );
    const weir = await over2(mute);
    const reply = weir.send();
    await expect.poll(() => greeted).toBe(true);
    await weir.clock.advance(5000);
    expect((await reply).cause).toBe("connect_timeout");
    await expect.poll(() => mute.sockets.size).toBe(0);
  });
});

describe("choosing the protocol", () => {
  const { ca, issue } = authority();
  const sayVersion = (request, reply) => request.resume().on("end", () => reply.end(request.httpVersion));

  it("asks each https host under `auto`, and remembers the answer", async () => {
    const modern = await serve(createSecureServer({ ...issue("127.0.0.1"), allowHTTP1: true }, sayVersion));
    const old = await serve(createHttpsServer(issue("127.0.0.1"), sayVersion));
    const weir = await over2(
      [modern, old].map(({ address }) => `https://${address}`),
      {},
      { protocol: "auto", tls: { ca } },
    );
    expect(await answers(weir, 4, "/", { method: "POST", body: "x" })).toEqual(["2.0", "1.1", "2.0", "1.1"]);
    expect(app(weir).hosts.map(({ connections }) => connections.total)).toEqual([1, 2]);
  });

  it("follows the client under `client`", async () => {
    const both = await serve(createSecureServer({ ...issue("127.0.0.1"), allowHTTP1: true }, sayVersion));
    const weir = await over2(`https://${both.address}`, {}, { protocol: "client", tls: { ca } });
    expect(await answers(weir, 1)).toEqual(["1.1"]);
    expect(String(await buffer(http2Request(weir.url, { ":path": "/" })))).toBe("2.0");
  });

  it("uses HTTP/1.1 for a WebSocket, and for `auto` in clear text", async () => {
    expect(await answers(await over2(await host("a"), {}, { protocol: "auto" }), 1)).toEqual(["a"]);
    const switched =
      "HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\nhello";
    const client = await dial((await over2(await rawBackend((socket) => socket.write(switched)))).url);
    client.write("GET / HTTP/1.1\r\nHost: a\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n");
    await client.until(/^HTTP\/1.1 101.*hello/s);
  });
});
