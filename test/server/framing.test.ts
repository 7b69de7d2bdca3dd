import fc from "fast-check";
import { expect, it } from "vitest";
import { MAX_PIPELINED } from "../../gateway/server/http1/session.ts";
import { backend } from "../support/backend.ts";
import { dial } from "../support/client.ts";
import { proxyTo } from "../support/gateway.ts";
import { connections, GET, holdingBackend } from "./support.ts";

const post = (headers: string, body = "", version = "1.1") =>
  `POST / HTTP/${version}\r\nHost: a\r\n${headers}\r\n\r\n${body}`;
const CHUNKED = "Transfer-Encoding: chunked";
const statuses = (text: string) => text.match(/(?<=HTTP\/1\.1 )\d{3}/g);

it.each([
  ["a length and a coding", post(`Content-Length: 5\r\n${CHUNKED}`, "0\r\n\r\n")],
  ["a coding and a length", post(`${CHUNKED}\r\nContent-Length: 5`, "0\r\n\r\n")],
  ["two lengths", post("Content-Length: 1\r\nContent-Length: 2", "ab")],
  ["a list of lengths", post("Content-Length: 1, 1", "a")],
  ["a signed length", post("Content-Length: +1", "a")],
  ["a length past counting", post("Content-Length: 9007199254740993", "a")],
  ["an unknown coding", post("Transfer-Encoding: xchunked", "0\r\n\r\n")],
  ["two codings", post("Transfer-Encoding: gzip, chunked", "0\r\n\r\n")],
  ["an empty coding beside a length", post("Transfer-Encoding: \r\nContent-Length: 1", "a")],
  ["a coding in HTTP/1.0", post(`${CHUNKED}\r\nConnection: keep-alive`, "0\r\n\r\n", "1.0")],
  ["a space before the colon", post("Transfer-Encoding : chunked", "0\r\n\r\n")],
  ["a folded header", post("X-A: 1\r\n 2")],
  ["a bare line feed", post("X-A: 1\nX-B: 2")],
  ["a NUL in a header", post("X-A: 1\x002")],
  ["a chunk size that is no number", post(CHUNKED, "zz\r\nab\r\n0\r\n\r\n")],
  ["a chunk longer than its size", post(CHUNKED, "1\r\nab\r\n0\r\n\r\n")],
  [
    "a WebSocket with a body",
    "GET / HTTP/1.1\r\nHost: a\r\nConnection: Upgrade\r\nUpgrade: websocket\r\nContent-Length: 1\r\n\r\na",
  ],
  ["no version", "GET /\r\n\r\n"],
  ["HTTP/2 in the words of HTTP/1", "GET / HTTP/2.0\r\nHost: a\r\n\r\n"],
  ["HTTP/2 where it is not on", "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"],
  ["TLS", "\x16\x03\x01\x00\x05\x01\x00\x00\x01\x00"],
])("refuses %s, counts it, and forwards neither it nor what follows", async (_, bytes) => {
  const app = await backend();
  const weir = await proxyTo(app);
  const client = await dial(weir.url);
  client.write(bytes + GET);
  await client.closed;
  expect(statuses(client.text)).toEqual(["400"]);
  expect(client.text).toMatch(/application\/problem\+json.*"cause":"bad_request"/s);
  await weir.ended();
  expect(await weir.metric("weir_requests_total", { code: 400, cause: "bad_request" })).toBe(1);
  expect(weir.exchanges).toHaveLength(1);
  expect(app.seen).toEqual([]);
});

it.each([
  ["CONNECT", "CONNECT a:443 HTTP/1.1\r\nHost: a:443\r\n\r\n", 405, "connect_refused"],
  ["an unknown expectation", post("Expect: miracles\r\nContent-Length: 0"), 417, "expectation_failed"],
  ["a megabyte of headers", post(`X-A: ${"a".repeat(2 ** 20)}`), 431, "headers_too_large"],
  ["a megabyte of target", `GET /${"a".repeat(2 ** 20)} HTTP/1.1\r\n\r\n`, 431, "headers_too_large"],
])("refuses %s with a reply that the client can read", async (_, bytes, status, cause) => {
  const app = await backend();
  const weir = await proxyTo(app);
  const client = await dial(weir.url);
  client.write(bytes + GET);
  await client.closed;
  expect(client.error).toBeUndefined();
  expect(statuses(client.text)).toEqual([String(status)]);
  expect(await weir.ended()).toMatchObject({ status, cause });
  await expect.poll(() => connections(weir)).toBe(0);
  expect(app.seen).toEqual([]);
});

it("takes headers up to the limits, and a listener's own limits over the gateway's", async () => {
  const own = { name: "own", address: 0, limits: { max_headers: 3, max_header_bytes: "1KiB" } };
  const weir = await proxyTo(await backend(), { listeners: [0, own] });
  const status = async (listener: number, count: number, size: number) => {
    const client = await dial(weir.running.listeners[listener].url);
    client.write(`GET / HTTP/1.1\r\nHost: a\r\n${`x: ${"a".repeat(size)}\r\n`.repeat(count - 1)}\r\n`);
    await client.until("\r\n");
    return statuses(client.text)?.[0];
  };
  expect([await status(0, 200, 1), await status(0, 201, 1), await status(0, 5000, 1)]).toEqual([
    "200",
    "431",
    "431",
  ]);
  expect([await status(0, 2, 65_000), await status(0, 2, 66_000)]).toEqual(["200", "431"]);
  expect([await status(1, 3, 400), await status(1, 4, 1), await status(1, 2, 1100)]).toEqual([
    "200",
    "431",
    "431",
  ]);
});

it("ends the upstream's request, not its body, when a later chunk is malformed", async () => {
  const app = await backend();
  const weir = await proxyTo(app);
  const client = await dial(weir.url);
  const started = new Promise((resolve) => app.server.once("request", resolve));
  client.write(post(CHUNKED, "2\r\nab\r\n"));
  await started;
  client.write("zz\r\n");
  await client.closed;
  expect(statuses(client.text)).toEqual(["400"]);
  await expect.poll(() => app.sockets.size).toBe(0);
  expect(app.seen).toEqual([]);
});

it.each([
  ["bytes that are no request", "\x00\x01\r\n\r\n"],
  ["a request with a malformed body", post(CHUNKED, "zz\r\n")],
])("answers the requests before %s", async (_, bytes) => {
  const app = await backend();
  const client = await dial((await proxyTo(app)).url);
  client.write(GET + GET + bytes);
  await client.closed;
  expect(statuses(client.text)).toEqual(["200", "200", "400"]);
  expect(app.seen).toHaveLength(2);
});

it("forwards pipelined requests one at a time, and drops a client that queues too many", async () => {
  const app = await holdingBackend();
  const weir = await proxyTo(app);
  const client = await dial(weir.url);
  client.write(GET + GET);
  const first = await app.held(1);
  await weir.send("/quick");
  expect(app.seen.map(({ url }) => url)).toEqual(["/", "/quick"]);
  first.end("one");
  (await app.held(2)).end("two");
  await client.until(/one.*two/s);
  client.write(GET.repeat(MAX_PIPELINED + 2));
  await client.closed;
});

it("treats an offer of h2c as an ordinary request, with its body", async () => {
  const app = await backend();
  const client = await dial((await proxyTo(app)).url);
  client.write(
    post(
      "Connection: Upgrade, HTTP2-Settings\r\nUpgrade: h2c\r\nHTTP2-Settings: AA\r\nContent-Length: 2",
      "ab",
    ),
  );
  await client.until("status 200");
  client.write(GET);
  await client.until(/status 200.*status 200/s);
  expect(String(app.seen[0].body)).toBe("ab");
  expect(app.seen[0].headers.upgrade).toBeUndefined();
});

it("comes to rest, with no internal error, whatever a client sends and whenever it leaves", async () => {
  const weir = await proxyTo(await backend(), {
    listeners: { address: 0, http2: { prior_knowledge: true } },
  });
  const piece = fc.oneof(
    {
      weight: 6,
      arbitrary: fc.constantFrom(
        GET,
        "HEAD / HTTP/1.0\r\n\r\n",
        "OPTIONS * HTTP/1.1\r\nHost: a\r\n\r\n",
        "GET / HTTP/1.1\r\nHost: a\r\nConnection: close\r\n\r\n",
        "GET / HTTP/1.1\r\nHost: a\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n",
        "CONNECT a:1 HTTP/1.1\r\n\r\n",
        "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n",
        post(CHUNKED, "1\r\na\r\n"),
        post("Content-Length: 30\r\nExpect: 100-continue"),
        post(`Connection: Upgrade\r\nUpgrade: h2c\r\n${CHUNKED}`),
        "0\r\n\r\n",
      ),
    },
    { weight: 1, arbitrary: fc.string({ unit: "binary-ascii" }) },
  );
  const step = fc.tuple(piece, fc.nat(3));
  const ending = fc.constantFrom("end", "destroy", "resetAndDestroy");
  for (const [steps, end] of fc.sample(fc.tuple(fc.array(step, { maxLength: 5 }), ending), {
    seed: 5,
    numRuns: 400,
  })) {
    const client = await dial(weir.url);
    for (const [bytes, turns] of steps) {
      client.write(bytes);
      for (let turn = 0; turn < turns; turn++) await new Promise(setImmediate);
    }
    if (client.socket.writable) client.socket[end]();
  }
  await expect.poll(() => [connections(weir), weir.running.services.records.inFlight.size]).toEqual([0, 0]);
  expect((await weir.send()).status).toBe(200);
});
