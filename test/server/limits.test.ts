import { expect, it } from "vitest";
import { LINGER_MS } from "../../gateway/server/connection.ts";
import { backend } from "../support/backend.ts";
import { dial } from "../support/client.ts";
import { gateway, proxyTo } from "../support/gateway.ts";
import {
  advanceUntil,
  connected,
  connections,
  GET,
  holdingBackend,
  says,
  settle,
  type Weir,
} from "./support.ts";

/** Two patrols, at the default limits. */
const LATE_MS = 7500;
const UPLOAD = "POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 1000\r\n\r\na";

async function wait(weir: Weir, ms: number) {
  await settle();
  await weir.clock.advance(ms);
  await settle();
}

it.each([
  ["first", ""],
  ["second", GET],
])("answers 408 to a %s head that trickles in for a minute", async (_, earlier) => {
  const weir = await gateway(says("hello"));
  const client = await connected(weir);
  client.write(earlier);
  if (earlier) await weir.ended();
  client.write("GET / HTTP/1.1\r\n");
  for (let second = 0; second < 59; second++) {
    client.write("a");
    await wait(weir, 1000);
  }
  expect(client.text).not.toContain("408");
  await wait(weir, 1000 + LATE_MS);
  await client.closed;
  expect(client.text).toMatch(/HTTP\/1\.1 408 .*"cause":"client_timeout"/s);
  await expect.poll(() => weir.metric("weir_requests_total", { code: 408 })).toBe(1);
});

it("closes a connection that never speaks, with no reply and no record", async () => {
  const weir = await gateway(says("hello"));
  const client = await connected(weir);
  await wait(weir, 59_999);
  expect(connections(weir)).toBe(1);
  await wait(weir, LATE_MS);
  await client.closed;
  expect([client.text, weir.exchanges]).toEqual(["", []]);
});

it("keeps an idle connection for 75 s from its last request", async () => {
  const weir = await gateway(says("hello"));
  const client = await connected(weir);
  for (const nth of [1, 2]) {
    client.write(GET);
    await weir.ended(nth);
    await wait(weir, 74_999);
    expect(connections(weir)).toBe(1);
  }
  await wait(weir, LATE_MS);
  await client.closed;
  expect(client.text).toMatch(/hello$/);
});

it("lets none of these limits end a quiet stream", async () => {
  const app = await holdingBackend();
  const weir = await proxyTo(app, { route: { idle_timeout: 0 }, limits: { request_timeout: "1m" } });
  const client = await connected(weir);
  client.write(GET);
  const reply = await app.held();
  reply.write("one");
  await client.until("one");
  await wait(weir, 3_600_000);
  reply.end("two");
  await client.until("two");
});

it("answers 408 to a body that stalls, and closes", async () => {
  const weir = await proxyTo(await backend(), { route: { idle_timeout: "10s" } });
  const client = await connected(weir);
  client.write(UPLOAD);
  expect(await advanceUntil(weir, 1000, () => client.text)).toBeGreaterThanOrEqual(10_000);
  await client.closed;
  expect(await weir.ended()).toMatchObject({ status: 408, cause: "client_timeout" });
});

it("answers 408 to a body that trickles past request_timeout", async () => {
  const app = await backend();
  const weir = await proxyTo(app, { limits: { request_timeout: "20s" }, route: { idle_timeout: 0 } });
  const client = await connected(weir);
  client.write(UPLOAD);
  const took = await advanceUntil(weir, 1000, () => client.text || !client.write("a"));
  expect(took).toBeGreaterThanOrEqual(20_000);
  expect(await weir.ended()).toMatchObject({ status: 408, cause: "client_timeout" });
  expect(app.seen).toEqual([]);
});

it("reads past an upload that it did not need, and keeps the connection", async () => {
  const weir = await gateway(says("hello"));
  const client = await connected(weir);
  client.write(UPLOAD);
  await weir.ended();
  client.write("a".repeat(999));
  await wait(weir, 74_000);
  client.write(GET);
  await client.until(/hello.*hello/s);
});

it("stops reading an upload that it did not need, in time", async () => {
  const weir = await gateway(says("hello"));
  const client = await connected(weir);
  client.write(UPLOAD);
  await weir.ended();
  await wait(weir, LINGER_MS - 1);
  expect(connections(weir)).toBe(1);
  client.write("a");
  await wait(weir, LATE_MS + 1);
  await client.closed;
});

it("drops a client that takes no byte of its reply, but not one that is only slow", async () => {
  const app = await backend((reply) => reply.end(Buffer.alloc(64 * 2 ** 20)));
  const weir = await proxyTo(app, { route: { idle_timeout: 0, timeout: 0 }, limits: { send_timeout: "1m" } });
  const { socket, write } = await connected(weir);
  socket.removeAllListeners("data").pause();
  write(GET);
  for (let round = 1; round <= 4; round++) {
    socket.on("data", () => socket.bytesRead >= round * 8 * 2 ** 20 && socket.pause()).resume();
    await expect.poll(() => socket.isPaused()).toBe(true);
    socket.removeAllListeners("data");
    await wait(weir, 45_000);
  }
  expect(weir.exchanges).toEqual([]);
  await advanceUntil(weir, 10_000, () => connections(weir) === 0);
  expect(await weir.ended()).toMatchObject({ status: 200, cause: "client_timeout" });
  await expect.poll(() => app.sockets.size).toBe(0);
});

it("closes connections past the gateway's limit or a listener's, and takes new ones when there is room", async () => {
  const listeners = [
    { name: "a", address: 0, limits: { max_connections: 1 } },
    { name: "b", address: 0 },
  ];
  const weir = await gateway({ ...says("hello"), listeners, limits: { max_connections: 3 } });
  const [a, b] = weir.running.listeners;
  const first = await connected(weir);
  await (await dial(a.url)).closed;
  await dial(b.url);
  await dial(b.url);
  await (await dial(b.url)).closed;
  for (const listener of ["a", "b"])
    expect(await weir.metric("weir_connections_refused_total", { listener, reason: "max_connections" })).toBe(
      1,
    );
  expect(await weir.metric("weir_client_connections")).toBe(3);

  first.socket.destroy();
  await expect.poll(() => connections(weir)).toBe(2);
  expect((await weir.send()).text).toBe("hello");
});

it("has one timer for all of a listener's connections, and none without them", async () => {
  const weir = await gateway(says("hello"));
  const idle = weir.clock.pending().length;
  const clients = await Promise.all(Array.from({ length: 50 }, () => dial(weir.url)));
  await expect.poll(() => connections(weir)).toBe(50);
  expect(weir.clock.pending()).toHaveLength(idle + 1);
  for (const { socket } of clients) socket.destroy();
  await expect.poll(() => weir.clock.pending().length).toBe(idle);
});
