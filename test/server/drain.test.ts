import { once } from "node:events";
import { Agent } from "node:http";
import { text } from "node:stream/consumers";
import { expect, it, onTestFinished } from "vitest";
import WebSocket, { WebSocketServer } from "ws";
import { QUIET_MS } from "../../gateway/server/connection.ts";
import { backend } from "../support/backend.ts";
import { send } from "../support/client.ts";
import { gateway, proxyTo } from "../support/gateway.ts";
import {
  connected,
  connections,
  GET,
  holdingBackend,
  http2,
  says,
  send2,
  settle,
  spareAddress,
  type Weir,
} from "./support.ts";

const listeners = { address: 0, http2: { prior_knowledge: true } };
const readiness = async (weir: Weir) => (await send(weir.adminUrl, "/ready")).status;

it("fails readiness, tells a busy client to leave, finishes a slow request, and flushes its log", async () => {
  const app = await holdingBackend();
  const weir = await proxyTo(app, { listen: await spareAddress() });
  const agent = new Agent({ keepAlive: true });
  expect((await weir.send("/quick", { agent })).headers.connection).toBe("keep-alive");
  const slow = weir.send("/slow");
  const reply = await app.held();

  const closed = weir.running.close();
  expect(await readiness(weir)).toBe(503);
  expect(await weir.send("/quick", { agent })).toMatchObject({
    status: 200,
    headers: { connection: "close" },
  });
  await expect(weir.send()).rejects.toThrow("ECONNREFUSED");
  await weir.clock.advance(3000);
  reply.end("done");
  expect((await slow).text).toBe("done");
  await closed;
  expect(weir.events.slice(-2)).toMatchObject([
    { type: "draining", in_flight: 1 },
    { type: "stopped", cut_off: 0 },
  ]);
  expect(JSON.stringify(weir.logs.slice(-2))).toMatch(/\/slow.*stopped/);
  expect(weir.clock.pending()).toEqual([]);
});

it("takes new connections until its delay is over", async () => {
  const weir = await gateway({ ...says("hello"), listen: await spareAddress(), drain: { delay: "5s" } });
  const closed = weir.running.close();
  await weir.clock.advance(4999);
  expect([await readiness(weir), (await weir.send()).text]).toEqual([503, "hello"]);
  await weir.clock.advance(1);
  await closed;
  await expect(weir.send()).rejects.toThrow("ECONNREFUSED");
});

it("closes a quiet connection at once, and gives one that was just busy a moment", async () => {
  const weir = await gateway(says("hello"));
  const [quiet, busy] = [await connected(weir), await connected(weir)];
  await weir.clock.advance(QUIET_MS);
  busy.write(GET);
  await weir.ended();
  const closed = weir.running.close();
  await quiet.closed;
  await weir.clock.advance(QUIET_MS - 1);
  await settle();
  expect(connections(weir)).toBe(1);
  await weir.clock.advance(1);
  await closed;
});

it("sends GOAWAY, and finishes the streams before it", async () => {
  const app = await holdingBackend();
  const weir = await proxyTo(app, { listeners });
  const session = await http2(weir.url);
  const slow = send2(session);
  const reply = await app.held();
  const closed = weir.running.close();
  expect((await once(session, "goaway")).slice(0, 2)).toEqual([0, 1]);
  reply.end("done");
  expect((await slow).text).toBe("done");
  await closed;
});

it("waits for a client that has yet to read its last reply, and serves nothing after that one", async () => {
  const app = await holdingBackend();
  const weir = await proxyTo(app);
  const client = await connected(weir);
  client.socket.pause();
  client.write(GET);
  const reply = await app.held();
  const closed = weir.running.close();
  reply.end("done");
  await weir.ended();
  client.write(GET);
  await settle();
  await weir.clock.advance(10 * QUIET_MS);
  await settle();
  expect(connections(weir)).toBe(1);
  client.socket.resume();
  await closed;
  expect([client.text.slice(-4), client.error, app.seen.length]).toEqual(["done", undefined, 1]);
});

it("lets streams and WebSockets run until the deadline, then cuts them so that clients can tell", async () => {
  const app = await holdingBackend();
  new WebSocketServer({ server: app.server }).on("connection", (peer) =>
    peer.on("message", (data) => peer.send(data)),
  );
  const weir = await proxyTo(app, {
    listeners,
    route: { timeout: 0 },
    drain: { delay: "2s", timeout: "10s" },
  });
  const socket = new WebSocket(weir.url.replace("http", "ws"));
  await once(socket, "open");
  const opening = weir.open();
  (await app.held()).write("one");
  const cutShort = expect(text(await opening)).rejects.toThrow("aborted");
  const unanswered = [weir.send(), send2(await http2(weir.url))];
  await app.held(3);

  const closed = weir.running.close();
  await weir.clock.advance(11_999);
  socket.send("ping");
  await once(socket, "message");
  const hungUp = once(socket, "close");
  await weir.clock.advance(1);
  await Promise.all([closed, cutShort, hungUp]);
  for (const reply of await Promise.all(unanswered))
    expect(JSON.parse(reply.text)).toMatchObject({ status: 503, cause: "shutting_down" });
  expect(weir.exchanges.map(({ cause }) => cause)).toEqual(Array(4).fill("shutting_down"));
  expect(weir.eventsOf("stopped")).toMatchObject([{ cut_off: 4 }]);
  await expect.poll(() => app.sockets.size).toBe(0);
});

it("can fail readiness and end keep-alive while it serves on, and recover", async () => {
  const weir = await gateway(says("hello"));
  const state = async () => [
    await readiness(weir),
    (await weir.send("/", { headers: { connection: "keep-alive" } })).headers.connection,
  ];
  weir.running.setHealthy(false);
  expect(await state()).toEqual([503, "close"]);
  weir.running.setHealthy(true);
  expect(await state()).toEqual([200, "keep-alive"]);
});

it("can close its listeners alone, which a reload does not undo, and quit later", async () => {
  const weir = await gateway({ ...says("hello"), listen: await spareAddress() });
  weir.running.drainListeners();
  await weir.running.reload();
  await expect(weir.send()).rejects.toThrow("ECONNREFUSED");
  expect(await readiness(weir)).toBe(200);
  weir.running.quit();
  await weir.running.closed;
});

it("loses no request while replicas stop in turn under load", async () => {
  const app = await backend((reply, { body }) => setImmediate(() => reply.end(body)));
  const start = () => proxyTo(app, { drain: { delay: "5s" }, access_log: false });
  const agent = new Agent({ keepAlive: true });
  onTestFinished(() => agent.destroy());
  // As behind a connection-level balancer: a client stays with its replica until it is told to leave.
  const ready = [await start(), await start()];
  let sent = 0;
  let running = true;
  const load = Array.from({ length: 8 }, async () => {
    let replica: Weir | undefined;
    while (running) {
      const body = String(++sent);
      replica ??= ready[sent % ready.length];
      const reply = await replica.send("/", { method: "POST", body, agent });
      expect(reply).toMatchObject({ status: 200, text: body });
      if (reply.headers.connection === "close") replica = undefined;
    }
  });
  const traffic = () => {
    const goal = app.seen.length + 40;
    return expect.poll(() => app.seen.length).toBeGreaterThan(goal);
  };
  const roll = async () => {
    for (let round = 0; round < 4; round++) {
      const [old] = ready;
      await traffic();
      const closed = old.running.close();
      await traffic();
      expect(await readiness(old)).toBe(503);
      ready.splice(0, 1);
      ready.push(await start());
      await traffic();
      await old.clock.advance(5000);
      await expect.poll(() => old.running.services.records.inFlight.size).toBe(0);
      await old.clock.advance(QUIET_MS);
      await closed;
      expect(old.eventsOf("stopped")).toMatchObject([{ cut_off: 0 }]);
    }
    running = false;
  };
  await Promise.all([...load, roll()]);
  expect(app.seen).toHaveLength(sent);
});
