/** What is sent arrives, whichever version of HTTP each side speaks. */
import { once } from "node:events";
import { createServer, request } from "node:http";
import { constants, createServer as createHttp2Server } from "node:http2";
import { text } from "node:stream/consumers";
import { Client, credentials, Metadata, Server, ServerCredentials } from "@grpc/grpc-js";
import { describe, expect, it, onTestFinished } from "vitest";
import { headerLines } from "../../gateway/core/headers.ts";
import { http2, send2 } from "../server/support.ts";
import { rawBackend, serve } from "../support/backend.ts";
import { proxyTo } from "../support/gateway.ts";

const listeners = { address: 0, http2: { prior_knowledge: true } };
const TWICE = { "k-bin": ["AQ", "AgM"] };

async function ask1(url: string, method: string, headers: object, trailers?: object) {
  const hints: unknown[] = [];
  const sent = request(url, { method, headers: { ...headers }, agent: false });
  sent.on("information", ({ statusCode, headers }) => hints.push([statusCode, headers.link]));
  if (trailers) {
    sent.write("body");
    sent.addTrailers(
      Object.entries(trailers).flatMap(([name, values]) => values.map((value) => [name, value])),
    );
  }
  const [reply] = await once(sent.end(), "response");
  return { body: await text(reply), hints, headers: reply.rawHeaders, trailers: reply.rawTrailers };
}

async function ask2(url: string, method: string, headers: object, trailers?: object) {
  const got = { hints: [] as unknown[], headers: [], trailers: [] };
  const options = { endStream: !trailers, waitForTrailers: !!trailers };
  const stream = (await http2(url)).request({ ":method": method, ...headers }, options);
  stream.on("headers", (hint) => got.hints.push([hint[":status"], hint.link]));
  stream.on("response", (_, __, headers) => Object.assign(got, { headers }));
  stream.on("trailers", (_, __, trailers) => Object.assign(got, { trailers }));
  if (trailers) stream.on("wantTrailers", () => stream.sendTrailers({ ...trailers })).end("body");
  const body = await text(stream);
  return { ...got, body };
}

describe.each([
  ["http1", "http1"],
  ["http1", "http2"],
  ["http2", "http1"],
  ["http2", "http2"],
])("from %s to %s", (client, protocol) => {
  async function exchange(method: string, headers: object, trailers?: object, more = {}) {
    const seen = { headers: [], trailers: [], body: "" };
    const answer = async (incoming, reply) => {
      Object.assign(seen, {
        body: await text(incoming),
        headers: incoming.rawHeaders,
        trailers: incoming.rawTrailers,
      });
      reply.writeEarlyHints({ link: "</a.css>; rel=preload" });
      reply.writeHead(200, { ...TWICE, "www-authenticate": ["Basic", "Bearer"], ...more }).write("reply");
      reply.addTrailers(protocol === "http2" ? TWICE : TWICE["k-bin"].map((value) => ["k-bin", value]));
      reply.end();
    };
    const host = await serve(protocol === "http2" ? createHttp2Server(answer) : createServer(answer));
    const weir = await proxyTo(host, { listeners, upstream: { protocol } });
    return { seen, got: await (client === "http2" ? ask2 : ask1)(weir.url, method, headers, trailers) };
  }

  it("keeps repeated fields apart, and passes hints and trailers", async () => {
    const { seen, got } = await exchange("POST", TWICE, TWICE);
    for (const list of [seen.headers, seen.trailers, got.headers, got.trailers])
      expect(headerLines(list, "k-bin")).toEqual(["AQ", "AgM"]);
    expect(headerLines(got.headers, "www-authenticate")).toEqual(["Basic", "Bearer"]);
    expect([seen.body, got.body, got.hints]).toEqual(["body", "reply", [[103, "</a.css>; rel=preload"]]]);
  });

  it("passes a length of 0, and adds none", async () => {
    const lengths = async (headers: object) =>
      headerLines((await exchange("DELETE", headers)).seen.headers, "content-length");
    expect([await lengths({ "content-length": 0 }), await lengths({})]).toEqual([["0"], []]);
  });

  if (client === "http2" || protocol === "http2")
    it("passes announced trailers that HTTP/2 sent with a length", async () => {
      const announce = (side: string, length: number) =>
        side === "http2" ? { trailer: "k-bin", "content-length": length } : {};
      const { seen, got } = await exchange("POST", announce(client, 4), TWICE, announce(protocol, 5));
      for (const list of [seen.trailers, got.trailers])
        expect(headerLines(list, "k-bin")).toEqual(["AQ", "AgM"]);
    });
});

describe("what HTTP/2 forbids", () => {
  async function relay(reply: string, route = {}) {
    const host = await rawBackend((socket) => socket.write(reply, "latin1"));
    return send2(await http2((await proxyTo(host, { listeners, route })).url));
  }
  const OK = "HTTP/1.1 200 OK\r\n";
  const EMPTY = "Content-Length: 0\r\n\r\n";

  it.each([
    [
      "blanks around a value",
      `${OK}Set-Cookie: \ta=\xc3\xa0 \t\r\n${EMPTY}`,
      { headers: { "set-cookie": ["a=\xc3\xa0"] } },
    ],
    ["an empty second line", `${OK}ETag: x\r\nETag:\r\n${EMPTY}`, { headers: { etag: "x," } }],
    ["a name that objects have", `${OK}Constructor: a\r\n${EMPTY}`, { headers: { constructor: "a" } }],
    [
      "headers of the connection",
      `${OK}Upgrade: h2c\r\nHTTP2-Settings: a\r\nTE: gzip\r\n${EMPTY}`,
      { status: 200 },
    ],
    ["a length on a 204", "HTTP/1.1 204 No\r\nContent-Length: 5\r\n\r\n", { status: 204 }],
    ["a body on a 205", "HTTP/1.1 205 Reset\r\nContent-Length: 2\r\n\r\nok", { status: 205 }],
    ["a length on a hint", `HTTP/1.1 103 Hints\r\nContent-Length: 0\r\n\r\n${OK}${EMPTY}`, { status: 200 }],
    [
      "framing among trailers",
      `${OK}Transfer-Encoding: chunked\r\n\r\n2\r\nok\r\n0\r\nContent-Length: 9\r\nKeep-Alive: 1\r\nSum: 1 \r\n\r\n`,
      { text: "ok", trailers: { sum: "1" } },
    ],
  ])("mends %s", async (_, reply, expected) => {
    expect(await relay(reply)).toMatchObject(expected);
  });

  it("sends two of any header that Node knows", async () => {
    const names = Object.entries(constants)
      .filter(
        ([key, name]) =>
          key.startsWith("HTTP2_HEADER_") && !/^(:|content-length|transfer-encoding)/.test(`${name}`),
      )
      .map(([, name]) => `${name}: 1\r\n`);
    expect(names.length).toBeGreaterThan(50);
    expect((await relay(OK + names.join("").repeat(2) + EMPTY)).status).toBe(200);
  });
});

it("carries a real gRPC stream, with repeated binary metadata in all three places", async () => {
  const same = (bytes: Buffer) => bytes;
  const values = [Buffer.from([1]), Buffer.from([2, 3])];
  const codec = {
    requestSerialize: same,
    requestDeserialize: same,
    responseSerialize: same,
    responseDeserialize: same,
  };
  const server = new Server();
  server.addService(
    { chat: { path: "/test.Echo/Chat", requestStream: true, responseStream: true, ...codec } },
    {
      chat(call) {
        const echoed = new Metadata();
        for (const value of call.metadata.get("k-bin")) echoed.add("k-bin", value);
        call.sendMetadata(echoed);
        call.on("data", (message) => call.write(message)).on("end", () => call.end(echoed));
      },
    },
  );
  onTestFinished(() => server.forceShutdown());
  const port = await new Promise((resolve) =>
    server.bindAsync("127.0.0.1:0", ServerCredentials.createInsecure(), (_, port) => resolve(port)),
  );
  const weir = await proxyTo(`127.0.0.1:${port}`, { listeners, upstream: { protocol: "http2" } });
  const client = new Client(new URL(weir.url).host, credentials.createInsecure(), {
    "grpc.enable_http_proxy": 0,
  });
  onTestFinished(() => client.close());

  const metadata = new Metadata();
  for (const value of values) metadata.add("k-bin", value);
  const call = client.makeBidiStreamRequest("/test.Echo/Chat", same, same, metadata);
  const [head, status] = [once(call, "metadata"), once(call, "status")];
  for (const message of ["one", "two"]) {
    call.write(Buffer.from(message));
    expect(String(await once(call, "data"))).toBe(message);
  }
  call.end();
  const [{ code, metadata: trailers }] = await status;
  expect([code, (await head)[0].get("k-bin"), trailers.get("k-bin")]).toEqual([0, values, values]);
});
