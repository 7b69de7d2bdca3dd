/** A bug is planted in one step at a time. Vitest fails the run if a throw reaches the process. */
import { once } from "node:events";
import { ServerResponse } from "node:http";
import { createServer, type Http2ServerResponse } from "node:http2";
import { createServer as createTcpServer } from "node:net";
import { text } from "node:stream/consumers";
import { afterEach, expect, it, vi } from "vitest";
import { Delivery } from "../../gateway/app/delivery.ts";
import { Dispatcher } from "../../gateway/app/dispatcher.ts";
import { ByteBudget } from "../../gateway/core/byte-budget.ts";
import { ReplyBody } from "../../gateway/core/reply-body.ts";
import { RequestBody } from "../../gateway/core/request-body.ts";
import { Flight } from "../../gateway/policies/cache/flight.ts";
import { Store } from "../../gateway/policies/cache/store.ts";
import { TokenSource } from "../../gateway/policies/credentials/token-source.ts";
import { Capture } from "../../gateway/policies/mirror/capture.ts";
import { Differ } from "../../gateway/policies/mirror/differ.ts";
import { Http1Stream } from "../../gateway/server/http1/stream.ts";
import { Lease } from "../../gateway/upstream/lease.ts";
import { Http1Connection } from "../../gateway/upstream/transport/http1-connection.ts";
import { ReplyParser } from "../../gateway/upstream/transport/http1-parser.ts";
import { RequestWriter } from "../../gateway/upstream/transport/http1-writer.ts";
import { Http2Connection } from "../../gateway/upstream/transport/http2-connection.ts";
import { Http2Transfer } from "../../gateway/upstream/transport/http2-transfer.ts";
import { Upstream } from "../../gateway/upstream/upstream.ts";
import { Watchdog } from "../../gateway/upstream/watchdog.ts";
import { heldBackend, inFlight, times, tokenEndpoint } from "../recovery/support.ts";
import { GET, http2, send2, settle } from "../server/support.ts";
import { backend, serve } from "../support/backend.ts";
import { dial } from "../support/client.ts";
import { proxyTo } from "../support/gateway.ts";

const LARGE = Buffer.alloc(300_000);
const PUT = { method: "PUT", body: LARGE };
const CACHE = { cache: { ttl: "1h" } };
const COMPARE = { mirror: { upstream: "staging", compare: true } };

afterEach(() => vi.restoreAllMocks());

function plantBug({ prototype }, method: string, thrown: unknown = new Error("planted")) {
  return vi.spyOn(prototype, method).mockImplementationOnce(() => {
    throw thrown;
  });
}

/** One failure would eject a host. A bystander's stream is open throughout. */
async function scene(route = {}, upstream = {}) {
  const held = await heldBackend();
  const hosts = await Promise.all(
    times(2, () =>
      backend((reply, { url }) => url === "/hang" || reply.end(url === "/small" ? "small" : LARGE)),
    ),
  );
  const outlier = { consecutive_5xx: 1, max_ejection_percent: 100 };
  const weir = await proxyTo(hosts, {
    upstream: { outlier, ...upstream },
    upstreams: { other: { hosts: held.address }, staging: { hosts: hosts[0].address, outlier } },
    routes: [
      { match: { path: "/bystander" }, upstream: "other", idle_timeout: 0 },
      { upstream: "app", timeout: "7s", idle_timeout: "9s", ...route },
    ],
  });
  const opening = weir.open("/bystander");
  (await held.reply()).write("begun");
  const bystander = (await opening).setEncoding("utf8");
  await settle();
  const { records, heldBytes, upstreams } = weir.running.services;

  async function expectContained() {
    await expect
      .poll(() => weir.eventsOf("fault"))
      .toMatchObject([{ error: expect.stringContaining("planted") }]);
    await expect
      .poll(() => ({
        requests: records.inFlight.size,
        leases: ["app", "staging"].map((name) => upstreams.get(name).inFlight),
        bytes: heldBytes.used,
        // Those that outlive a request, such as an idle connection's, are of other lengths.
        timers: weir.clock.pending().filter((ms) => [2000, 7000, 9000].includes(ms)),
      }))
      .toEqual({ requests: 1, leases: [0, 0], bytes: 0, timers: [] });
    expect(weir.eventsOf("host_ejected")).toEqual([]);
    expect((await weir.send("/after")).body).toHaveLength(LARGE.length);
    (await held.reply()).end(", ended");
    expect((await bystander.toArray()).join("")).toBe("begun, ended");
    // A connection that was neither closed nor given back would outlast the idle ones.
    await expect
      .poll(async () => {
        await weir.clock.advance(600_000);
        return hosts.map(({ sockets }) => sockets.size);
      })
      .toEqual([0, 0]);
    expect(weir.events.splice(0).filter(({ type }) => type === "fault")).toHaveLength(1);
  }

  /** The status, or "cut". */
  const outcome = (path = "/", options = {}) =>
    weir.send(path, options).then(
      ({ status }) => status,
      () => "cut",
    );
  return { weir, hosts, outcome, expectContained };
}

// biome-ignore format: a table reads best in columns
it.each([
  ["routing",                    Dispatcher,      "answer",    {},    {},  [500]],
  ["admission",                  Upstream,        "admit",     {},    PUT, [500, "cut"]],
  ["the start of an attempt",    RequestBody,     "open",      {},    PUT, [500, "cut"]],
  ["the transport",              Http1Connection, "send",      {},    {},  [500]],
  ["a new connection",           RequestWriter,   "start",     {},    {},  [500]],
  ["a request's batched write",  RequestWriter,   "flush",     {},    {},  [500]],
  ["holding an upload",          ByteBudget,      "take",      {},    PUT, [500, "cut"]],
  ["the end of an upload",       RequestWriter,   "end",       {},    PUT, [500]],
  ["the reply's parser",         ReplyParser,     "read",      {},    {},  [500]],
  ["the reply's head",           Watchdog,        "stopPerTry", {},   {},  [500]],
  ["the reply's body",           ReplyBody,       "push",      {},    {},  [500, "cut"]],
  ["the reply's end",            ReplyBody,       "end",       {},    {},  [500, "cut", 200]],
  ["the verdict",                Lease,           "judge",     {},    {},  [500, "cut", 200]],
  ["the head to the client",     Http1Stream,     "sendHead",  {},    {},  ["cut"]],
  ["a write to the client",      Http1Stream,     "write",     {},    {},  ["cut"]],
  ["the delivery's end",         Delivery,        "end",       {},    {},  ["cut", 200]],
  ["closing the exchange",       ReplyBody,       "discard",   {},    PUT, [200]],
  ["the cache's lookup",         Store,           "find",      CACHE, {},  [500]],
  ["the cache's fetch",          Flight,          "report",    CACHE, {},  [500]],
  ["gathering for the cache",    ByteBudget,      "takeSpare", CACHE, {},  [500, "cut"]],
  ["storing",                    Store,           "put",       CACHE, {},  [500, "cut", 200]],
  ["a cached route's delivery",  Http1Stream,     "sendHead",  CACHE, {},  ["cut"]],
  ["a comparison",               Differ,          "compare",   COMPARE, {}, [200]],
  ["a mirror's capture",         Capture,         "write",     COMPARE, {}, [500, "cut", 200]],
])("contains a throw in %s", async (_, owner, method, route, request, outcomes) => {
  const { outcome, expectContained } = await scene(route);
  plantBug(owner, method);
  expect(outcomes).toContain(await outcome("/", request));
  await expectContained();
});

it("contains a throw of what is no Error", async () => {
  const { outcome, expectContained } = await scene();
  plantBug(Dispatcher, "answer", "planted");
  expect(await outcome()).toBe(500);
  await expectContained();
});

it("contains a throw in signing", async () => {
  const { outcome, expectContained } = await scene({}, { credentials: (await tokenEndpoint()).credentials });
  await outcome();
  plantBug(TokenSource, "current");
  expect(await outcome()).toBe(500);
  await expectContained();
});

it.each([
  ["the route's timeout", {}, Http1Connection, "abort"],
  ["a per-try timeout", { retry: { per_try_timeout: "1s" } }, Http1Connection, "abort"],
  ["a hedge's timer", { hedge_after: "1s" }, Upstream, "hasUntried"],
])("contains a throw in %s", async (_, route, owner, method) => {
  const { weir, hosts, outcome, expectContained } = await scene(route);
  const ended = outcome("/hang");
  await expect.poll(() => hosts.flatMap(({ seen }) => seen)).toHaveLength(1);
  plantBug(owner, method);
  await weir.clock.advance(7000);
  expect(await ended).toBe(500);
  await expectContained();
});

it("contains a throw while a queued request is admitted, and serves the next", async () => {
  const { weir, hosts, outcome, expectContained } = await scene({}, { max_connections: 1 });
  const first = await dial(weir.url);
  first.write(GET.replace("/", "/hang"));
  await expect.poll(() => hosts.flatMap(({ seen }) => seen)).toHaveLength(1);
  const queued = times(2, () => outcome());
  await inFlight(weir, 4);
  plantBug(Upstream, "refusal");
  first.socket.destroy();
  expect((await Promise.all(queued)).sort()).toEqual([200, 500]);
  await expectContained();
});

it("sends the other replies of a batch in which one write throws", async () => {
  const { weir, outcome, expectContained } = await scene(CACHE);
  await outcome("/small", { headers: { host: "a" } });
  const clients = await Promise.all(times(3, () => dial(weir.url)));
  await settle();
  plantBug(ServerResponse, "end");
  for (const client of clients) client.write(GET.replace("/", "/small"));
  await expect
    .poll(() => clients.map((client) => (client.socket.destroyed ? "cut" : client.text.slice(-5))).sort())
    .toEqual(["cut", "small", "small"]);
  await expectContained();
});

it("lets those who wait for a cache's fetch ask again when it throws", async () => {
  const app = await heldBackend();
  const weir = await proxyTo(app, { route: CACHE });
  const leader = weir.send();
  const reply = await app.reply(1);
  const waiter = weir.send();
  await inFlight(weir, 2);
  plantBug(ReplyParser, "read");
  reply.end("first");
  (await app.reply(2)).end("second");
  expect([(await leader).status, (await waiter).text]).toEqual([500, "second"]);
  expect(weir.events.splice(0).filter(({ type }) => type === "fault")).toHaveLength(1);
});

it("contains a throw in an observer, and tells the next", async () => {
  const { weir, outcome, expectContained } = await scene();
  const { exchanges } = weir.running.services.records;
  const later = vi.fn();
  exchanges.subscribe(vi.fn().mockImplementationOnce(() => expect.fail("planted")));
  exchanges.subscribe(later);
  expect(await outcome()).toBe(200);
  await expect.poll(() => later).toHaveBeenCalledOnce();
  await expectContained();
});

it("spares the streams that share both HTTP/2 connections with one that throws", async () => {
  const held: Http2ServerResponse[] = [];
  const app = await serve(
    createServer(({ url }, reply) =>
      url === "/held" ? held.push(reply.writeHead(200)) : reply.end("quick"),
    ),
  );
  const listeners = { address: 0, http2: { prior_knowledge: true } };
  const weir = await proxyTo(app, {
    listeners,
    upstream: { protocol: "http2", outlier: { consecutive_5xx: 1 } },
  });
  const client = await http2(weir.url);
  const bystander = client.request({ ":path": "/held" });
  await once(bystander, "response");
  plantBug(Watchdog, "stopPerTry");
  expect([(await send2(client)).status, (await send2(client)).status]).toEqual([500, 200]);
  held[0].end("ended");
  expect([await text(bystander), app.sockets.size]).toEqual(["ended", 1]);
  expect(weir.events.splice(0).filter(({ type }) => type === "fault")).toHaveLength(1);
});

it.each([
  ["as it opens", Http2Transfer, "start", 200],
  ["as a reply without a body ends", Http2Connection, "release", 204],
  ["as a body ends", Http2Connection, "release", 200],
])("contains a throw in an HTTP/2 connection to a host %s", async (_, owner, method, status) => {
  const app = await serve(createServer((_request, reply) => reply.writeHead(status).end("quick")));
  const weir = await proxyTo(app, { upstream: { protocol: "http2", outlier: { consecutive_5xx: 1 } } });
  plantBug(owner, method);
  await weir.send().catch(() => {});
  expect((await weir.ended()).cause).toBe("internal_error");
  expect(weir.running.services.upstreams.get("app").inFlight).toBe(0);
  expect((await weir.send()).status).toBe(status);
  expect(weir.events.splice(0).filter(({ type }) => type === "fault")).toHaveLength(1);
});

it("contains a throw in a WebSocket's tunnel", async () => {
  const upgrade = "Connection: Upgrade\r\nUpgrade: websocket\r\n\r\n";
  const app = await serve(
    createTcpServer((socket) => socket.once("data", () => socket.write(`HTTP/1.1 101 OK\r\n${upgrade}`))),
  );
  const weir = await proxyTo(app);
  const client = await dial(weir.url);
  client.write(`GET / HTTP/1.1\r\nHost: a\r\n${upgrade}`);
  await client.until(/^HTTP\/1.1 101/);
  plantBug(Watchdog, "moved");
  client.write("frame");
  expect((await weir.ended()).cause).toBe("internal_error");
  await expect.poll(() => [client.socket.destroyed, app.sockets.size]).toEqual([true, 0]);
  expect(weir.events.splice(0).filter(({ type }) => type === "fault")).toHaveLength(1);
});
