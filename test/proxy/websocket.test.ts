import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import { expect, it, onTestFinished } from "vitest";
import { WebSocket, WebSocketServer } from "ws";
import { LINGER_MS } from "../../gateway/core/tunnel.ts";
import { backend, deadAddress, rawBackend, serve } from "../support/backend.ts";
import { dial } from "../support/client.ts";
import { proxyTo } from "../support/gateway.ts";

const HANDSHAKE = "GET / HTTP/1.1\r\nHost: a\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n";

function echoServer() {
  const server = createServer();
  new WebSocketServer({ server }).on("connection", (peer) => {
    peer.on("message", (data) => (String(data) === "bye" ? peer.close(4001, "as asked") : peer.send(data)));
  });
  return serve(server);
}

async function connect(url: string) {
  const socket = new WebSocket(url.replace("http", "ws"), ["chat"]);
  onTestFinished(() => socket.terminate());
  await once(socket, "open");
  return socket;
}

it("carries messages both ways past the route's timeout, and the closing frame too", async () => {
  const weir = await proxyTo(await echoServer(), { route: { timeout: "1s" } });
  const socket = await connect(weir.url);
  expect(socket.protocol).toBe("chat");
  await weir.clock.advance(60_000);
  const message = randomBytes(3_000_000);
  socket.send(message);
  expect((await once(socket, "message"))[0].equals(message)).toBe(true);
  socket.send("bye");
  expect((await once(socket, "close")).map(String)).toEqual(["4001", "as asked"]);
  const exchange = await weir.ended();
  expect(exchange).toMatchObject({ status: 101, cause: undefined });
  expect(exchange.bytesOut).toBeGreaterThan(message.length);
  expect(await weir.metric("weir_upstream_requests_in_flight")).toBe(0);
});

it.each(["client", "host", "idle limit"])("closes both sides when the %s ends it", async (who) => {
  const app = await echoServer();
  const weir = await proxyTo(app, { route: { idle_timeout: "1m" } });
  const socket = await connect(weir.url);
  const closed = once(socket, "close");
  if (who === "client") socket.terminate();
  else if (who === "host") await app.close();
  else await weir.clock.advance(60_000);
  await closed;
  await expect.poll(() => app.sockets.size).toBe(0);
  expect((await weir.ended()).cause).toBe(who === "idle limit" ? "idle_timeout" : undefined);
  expect(await weir.metric("weir_upstream_requests_in_flight")).toBe(0);
});

it("keeps the bytes that come with either side's handshake", async () => {
  const app = await rawBackend((socket) => {
    socket.write("HTTP/1.1 101 OK\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\nhello ");
    socket.pipe(socket);
  });
  const client = await dial((await proxyTo(app)).url);
  client.write(`${HANDSHAKE}early`);
  await client.until(/\r\n\r\nhello early$/);
});

it("passes a refused handshake on, and lets nothing follow it to the host", async () => {
  const app = await backend(403);
  const client = await dial((await proxyTo(app)).url);
  client.write(`${HANDSHAKE}GET /hidden HTTP/1.1\r\nHost: a\r\n\r\n`);
  await client.closed;
  expect(client.text).toMatch(/^HTTP\/1.1 403.*status 403/s);
  expect(app.seen.map(({ url }) => url)).toEqual(["/"]);
});

it.each([
  [{}, /^HTTP\/1.1 502.*connect_failure/s],
  [{ websocket: false }, /^HTTP\/1.1 403.*upgrade_refused/s],
])("names the cause when a handshake cannot go (%j)", async (route, expected) => {
  const client = await dial((await proxyTo(await deadAddress(), { route })).url);
  client.write(HANDSHAKE);
  await client.until(expected);
});

it("cancels a handshake whose client has left", async () => {
  const app = await rawBackend(() => {});
  const weir = await proxyTo(app);
  const client = await dial(weir.url);
  client.write(HANDSHAKE);
  await expect.poll(() => app.heads).toHaveLength(1);
  client.socket.destroy();
  expect((await weir.ended()).cause).toBe("client_closed");
  await expect.poll(() => app.sockets.size).toBe(0);
});

it("lets go of a host that has stopped reading, once the client has gone", async () => {
  const app = await rawBackend((socket) =>
    socket.pause().write("HTTP/1.1 101 Yes\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n"),
  );
  const weir = await proxyTo(app);
  const client = await dial(weir.url);
  client.write(HANDSHAKE);
  await client.until("101");
  client.socket.write(Buffer.alloc(32 << 20));
  const [call] = weir.running.services.records.inFlight;
  const carried = [0];
  await expect
    .poll(() => carried.unshift(call?.exchange.bytesIn ?? 0) > 2 && carried[0] === carried[1])
    .toBe(true);
  client.socket.resetAndDestroy();

  // A side that is not reading finds the other gone only by writing to it.
  const prod = () => [...app.sockets].map((socket) => socket.write("."));
  await expect.poll(() => prod() && weir.exchanges).toHaveLength(1);
  await weir.clock.advance(LINGER_MS);
  await expect.poll(prod).toHaveLength(0);
});

it("does not answer a failed handshake with a fixed success", async () => {
  const weir = await proxyTo(await deadAddress(), { route: { fallback: { respond: { json: [] } } } });
  const client = await dial(weir.url);
  client.write(HANDSHAKE);
  await client.until(/^HTTP\/1.1 \d+/);
  expect(client.text).toMatch(/^HTTP\/1.1 502/);
});
