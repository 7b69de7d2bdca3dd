/** Diagnosis lays on a host only the time and the failures that are the host's. */
import { request, type ServerResponse } from "node:http";
import net from "node:net";
import { expect, it, onTestFinished, vi } from "vitest";
import { backend } from "../support/backend.ts";
import { proxyTo } from "../support/gateway.ts";
import { traffic, type Weir, why } from "./support.ts";

const headers = { "user-agent": "shop/2.1" };
const LONG = Buffer.alloc(16 << 20);

async function pass(weir: Weir, ms: number) {
  await weir.clock.advance(ms);
  await weir.running.services.diagnosis.working;
}

const attemptsOf = ({ running }: Weir) =>
  [...running.services.records.inFlight].flatMap(({ exchange }) => exchange.attempts);
const until = (holds: () => unknown) => vi.waitUntil(holds, { interval: 1, timeout: 10_000 });

/** Each upload takes `ms` of the client's time. Two run at once, so some are always under way. */
async function uploads(weir: Weir, rounds: number, ms: number) {
  for (let round = 0; round < rounds; round++) {
    const clients = [0, 1].map(() =>
      request(weir.url, { method: "POST", path: "/upload", headers }, (reply) => reply.resume()),
    );
    for (const client of clients) client.write("a");
    await until(() => attemptsOf(weir).filter(({ connectedAt }) => connectedAt !== undefined).length === 2);
    await pass(weir, ms);
    for (const client of clients) client.end("b");
    await until(() => attemptsOf(weir).length === 0);
    await pass(weir, 500);
  }
}

it.each([500, 2500])("finds nothing slow in uploads that take their clients %i ms", async (ms) => {
  const weir = await proxyTo(await backend());
  await uploads(weir, 40, 0);
  await uploads(weir, 12, ms);
  expect(await why(weir)).toEqual([]);
});

it("finds nothing slow in replies that their clients are slow to read", async () => {
  let body = Buffer.from("short");
  const weir = await proxyTo(await backend((reply) => reply.end(body)));
  await traffic(weir, 20);
  body = LONG;
  for (let n = 0; n < 12; n++) {
    const reply = await weir.open(`/orders/${1000 + n}`, { headers });
    // The sockets' buffers take in part of it first.
    await until(() => attemptsOf(weir)[0]?.running?.hostMs(weir.clock.now() + 1) === 0);
    await pass(weir, 1500);
    reply.resume();
    await until(() => attemptsOf(weir).length === 0);
  }
  expect(await why(weir)).toEqual([]);
});

it.each([
  ["application/json", [{ kind: "host", symptom: "slow_body" }]],
  ["application/x-ndjson", []],
])("given bodies of %s and no length that hang on one host, finds %j", async (type, findings) => {
  let hangs = false;
  const start = (host: number) =>
    backend((reply) => {
      reply.writeHead(200, { "content-type": type }).write("[");
      if (!hangs || host !== 0) reply.end("]");
    });
  const weir = await proxyTo(await Promise.all([0, 1, 2].map(start)));
  await traffic(weir, 20);
  hangs = true;
  for (let n = 0; n < 150; n++) {
    (await weir.open(`/orders/${1000 + n}`, { headers })).on("error", () => {}).resume();
    await pass(weir, 100);
  }
  expect(await why(weir)).toMatchObject(findings);
});

it("names weir itself, and no host, when it has no sockets left", async () => {
  const closing = () => backend((reply) => reply.setHeader("connection", "close").end());
  const hosts = await Promise.all([closing(), closing()]);
  const weir = await proxyTo(hosts);
  await traffic(weir, 20);

  const { connect } = net.Socket.prototype;
  const spy = vi.spyOn(net.Socket.prototype, "connect").mockImplementation(function (...args) {
    const [{ port }] = args.flat();
    if (!hosts.some((host) => host.port === Number(port))) return connect.apply(this, args);
    return this.destroy(Object.assign(new Error("too many open files"), { code: "EMFILE" }));
  });
  onTestFinished(() => spy.mockRestore());
  await traffic(weir, 15);

  expect(await why(weir)).toMatchObject([
    { kind: "gateway", suspect: "overloaded", text: expect.stringContaining("sockets or memory (EMFILE)") },
  ]);
});

it("names the caller whose outsized requests the hosts hang up on, as the client's error", async () => {
  const picky = () =>
    backend((reply, seen) =>
      seen.headers.cookie ? reply.destroy() : reply.setHeader("connection", "close").end(),
    );
  const weir = await proxyTo(await Promise.all([picky(), picky(), picky()]));
  const mobile = (more = {}) => weir.send("/search", { headers: { "user-agent": "watch/1", ...more } });
  await traffic(weir, 20, mobile);
  await traffic(weir, 15, () => mobile({ cookie: "a".repeat(9000) }));
  expect(await why(weir)).toMatchObject([{ kind: "caller", suspect: "watch", symptom: "client_error" }]);
});

it("lays a 503 on its host, also when weir hangs up on its body to retry", async () => {
  let answered = 0;
  let fails = false;
  const flaky = await backend((reply: ServerResponse) =>
    fails && answered++ % 2 === 0 ? reply.writeHead(503).write("wait") : reply.end(),
  );
  const weir = await proxyTo([flaky, await backend()], { route: { retry: true } });
  await traffic(weir, 20);
  fails = true;
  await traffic(weir, 15);
  expect(await why(weir)).toMatchObject([{ kind: "host", suspect: flaky.address, symptom: "failed" }]);
});

it.each([
  [1, 7],
  [2, Infinity],
])("reports that weir refuses one key in %d, but not its usual one in %d", async (wave, usual) => {
  const key = "a-key-that-is-long-enough";
  const weir = await proxyTo(await backend(), {
    route: { auth: { api_key: { header: "x-api-key", keys: { shop: key } } } },
  });
  const play = async (seconds: number, wrongOneIn: number) => {
    for (let n = 0; n < seconds * 10; n++) {
      const ended = weir.exchanges.length;
      const headers = { "x-api-key": n % wrongOneIn === wrongOneIn - 1 ? "old" : key };
      await weir.send(n % 3 === 0 ? "/search" : "/orders", { headers });
      await until(() => weir.exchanges.length > ended);
      await pass(weir, 100);
    }
  };
  await play(30, usual);
  expect(weir.eventsOf("finding_opened")).toEqual([]);
  await play(15, wave);
  expect(await why(weir)).toMatchObject([{ kind: "gateway", suspect: "auth_invalid", route: "main" }]);
});
