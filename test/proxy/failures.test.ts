/** A failure names its cause, and never looks like a success. */
import type { Socket } from "node:net";
import { expect, it } from "vitest";
import { backend, deadAddress, rawBackend } from "../support/backend.ts";
import { dial } from "../support/client.ts";
import { proxyTo } from "../support/gateway.ts";

const OK = "HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok";

it("describes its own reply as a problem, with no internal address", async () => {
  const reply = await (await proxyTo(await deadAddress())).send();
  expect(JSON.parse(reply.text)).toEqual({
    type: "urn:weir:cause:connect_failure",
    title: "could not connect to the upstream",
    status: 502,
    cause: "connect_failure",
    request_id: reply.headers["x-request-id"],
  });
  expect(reply.headers["proxy-status"]).toBe('weir; error=connection_refused; details="connect_failure"');
  expect(reply.rawHeaders.join()).not.toContain("127.0.0");
});

it.each<[string, (socket: Socket) => unknown, string]>([
  ["closes", (socket) => socket.end(), "reset"],
  ["resets", (socket) => socket.resetAndDestroy(), "reset"],
  ["closes within the head", (socket) => socket.end("HTTP/1.1 200 OK\r\nA: "), "reset"],
  ["speaks something else", (socket) => socket.write("SSH-2.0\r\n"), "protocol_error"],
  [
    "states two lengths",
    (socket) => socket.write("HTTP/1.1 200 OK\r\nContent-Length: 1\r\nContent-Length: 2\r\n\r\nok"),
    "protocol_error",
  ],
  [
    "states a length and chunks",
    (socket) =>
      socket.write("HTTP/1.1 200 OK\r\nContent-Length: 1\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n"),
    "protocol_error",
  ],
  [
    "sends a huge head",
    (socket) => socket.write(`HTTP/1.1 200 OK\r\nA: ${"a".repeat(200_000)}\r\n\r\n`),
    "protocol_error",
  ],
  [
    "sends status 42",
    (socket) => socket.write("HTTP/1.1 042 X\r\nContent-Length: 0\r\n\r\n"),
    "protocol_error",
  ],
  [
    "puts a control character in a header",
    (socket) => socket.write("HTTP/1.1 200 OK\r\nA: \x01\r\nContent-Length: 0\r\n\r\n"),
    "protocol_error",
  ],
  [
    "puts a space in a header's name",
    (socket) => socket.write("HTTP/1.1 200 OK\r\nA b: c\r\nContent-Length: 0\r\n\r\n"),
    "protocol_error",
  ],
  [
    "switches protocols unasked",
    (socket) => socket.write("HTTP/1.1 101 X\r\nConnection: upgrade\r\nUpgrade: x\r\n\r\n"),
    "protocol_error",
  ],
])("answers 502 when the host %s", async (_, misbehave, cause) => {
  expect(await (await proxyTo(await rawBackend(misbehave))).send()).toMatchObject({ status: 502, cause });
});

it.each([
  ["Content-Length: 10\r\n\r\npart", "end"],
  ["Transfer-Encoding: chunked\r\n\r\n4\r\npart\r\n", "end"],
  ["\r\npart", "resetAndDestroy"],
] as const)("cuts the client off when the body after %j is cut", async (rest, close) => {
  const app = await rawBackend((socket) => socket.write(`HTTP/1.1 200 OK\r\n${rest}`));
  const weir = await proxyTo(app);
  const reply = await weir.open();
  for (const socket of app.sockets) socket[close]();
  await expect(reply.toArray()).rejects.toThrow("aborted");
  expect(await weir.ended()).toMatchObject({ status: 200, cause: "reset" });
  expect(await weir.metric("weir_request_failures_total")).toBe(1);
});

it("resets an HTTP/1.0 client whose reply is cut, since a close would pass for the end", async () => {
  const app = await rawBackend((socket) =>
    socket.write("HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n4\r\npart\r\n"),
  );
  const client = await dial((await proxyTo(app)).url);
  client.write("GET / HTTP/1.0\r\n\r\n");
  await client.until("part");
  await app.close();
  await client.closed;
  expect(client.error).toBe("ECONNRESET");
});

it.each([
  ["GET", { status: 200, text: "ok" }, 3],
  ["POST", { status: 502, cause: "stale_connection" }, 2],
])("handles a kept-alive connection that closes just as a %s sets out", async (method, outcome, requests) => {
  const app = await rawBackend((socket, _, nth) => (nth === 2 ? socket.destroy() : socket.write(OK)));
  const weir = await proxyTo(app, {
    upstream: { outlier: { consecutive_5xx: 1, max_ejection_percent: 100 } },
  });
  await weir.send();
  expect(await weir.send("/", { method })).toMatchObject(outcome);
  expect(app.heads).toHaveLength(requests);
  expect(weir.eventsOf("host_ejected")).toEqual([]);
});

it("never gives bytes left over from one reply to the next request", async () => {
  const app = await rawBackend((socket, _, nth) =>
    socket.write(nth === 1 ? `${OK}HTTP/1.1 200 OK\r\nContent-Length: 6\r\n\r\nsecret` : OK),
  );
  const weir = await proxyTo(app);
  expect([(await weir.send()).text, (await weir.send()).text]).toEqual(["ok", "ok"]);
});

it("times out at the route's limit, and frees the connection", async () => {
  const app = await backend(() => {});
  const weir = await proxyTo(app);
  const reply = weir.send();
  await expect.poll(() => app.seen).toHaveLength(1);
  await weir.clock.advance(14_999);
  expect(await weir.metric("weir_requests_in_flight")).toBe(1);
  await weir.clock.advance(1);
  expect(await reply).toMatchObject({ status: 504, cause: "timeout" });
  await expect.poll(() => app.sockets.size).toBe(0);
});

it("starts the timeout only when the upload has ended, and blames a stalled upload on the client", async () => {
  const app = await rawBackend(() => {});
  const weir = await proxyTo(app, {
    route: { timeout: "1s", idle_timeout: "10s" },
    upstream: { outlier: { consecutive_5xx: 1, max_ejection_percent: 100 } },
  });
  const client = await dial(weir.url);
  client.write("POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 9\r\n\r\nhalf");
  await expect.poll(() => app.heads).toHaveLength(1);
  await weir.clock.advance(10_000);
  await client.until(/^HTTP\/1.1 408.*client_timeout/s);
  expect(weir.eventsOf("host_ejected")).toEqual([]);
});

it("fails only the request whose body stalls", async () => {
  const app = await rawBackend((socket, head) =>
    socket.write(head.startsWith("GET /stall") ? OK.slice(0, -1) : OK),
  );
  const weir = await proxyTo(app, { route: { idle_timeout: "10s" } });
  const stalled = (await weir.open("/stall")).toArray().catch((error) => error.message);
  expect((await weir.send()).text).toBe("ok");
  await weir.clock.advance(10_000);
  expect(await stalled).toBe("aborted");
  expect((await weir.ended(2)).cause).toBe("idle_timeout");
  await expect.poll(() => app.sockets.size).toBe(1);
  expect((await weir.send()).text).toBe("ok");
});

it("answers 500 for a fault in weir itself, reports it, and serves the next request", async () => {
  let broken = true;
  const random = () => {
    if (broken) throw new Error("planted");
    return 0;
  };
  const weir = await proxyTo(await backend(), { route: { match: { percent: 100 } } }, { random });
  expect(await weir.send()).toMatchObject({ status: 500, cause: "internal_error" });
  expect(weir.events.pop()).toMatchObject({ type: "fault", error: expect.stringContaining("planted") });
  broken = false;
  expect((await weir.send()).status).toBe(200);
});
