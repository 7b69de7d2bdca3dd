import { randomBytes } from "node:crypto";
import { Agent } from "node:http";
import { expect, it, onTestFinished } from "vitest";
import { backend, deadAddress, rawBackend } from "../support/backend.ts";
import { dial } from "../support/client.ts";
import { proxyTo } from "../support/gateway.ts";

const NO_EJECTION = { outlier: false };
const failsOnce = (status = 503, headers = {}) =>
  backend((reply, _, nth) =>
    nth === 1 ? reply.writeHead(status, headers).end("first") : reply.end("second"),
  );

it.each([
  [{}, 503, 2],
  [{}, 500, 1],
  [{ on: "5xx" }, 500, 2],
  [{ on: [429] }, 429, 2],
  [{ on: [429] }, 503, 1],
  [{ on: "reset" }, 503, 1],
  [{ retries: 0 }, 503, 1],
  [undefined, 503, 1],
])("with retry %j, a %i takes %i attempts", async (retry, status, attempts) => {
  const app = await failsOnce(status);
  expect((await (await proxyTo(app, { route: { retry } })).send()).text).toBe(
    attempts === 1 ? "first" : "second",
  );
  expect(app.seen).toHaveLength(attempts);
});

it.each([
  [undefined, 502],
  [{ on: "connect-failure" }, 502],
  [{ on: "reset" }, 200],
])("with retry %j, a reset gives %i", async (retry, status) => {
  const app = await rawBackend((socket, _, nth) =>
    nth === 1 ? socket.destroy() : socket.end("HTTP/1.1 200 OK\r\n\r\n"),
  );
  expect((await (await proxyTo(app, { route: { retry } })).send()).status).toBe(status);
});

it.each([
  [undefined, 1],
  [true, 1],
  [{ methods: "post" }, 2],
])("with retry %j, a POST that got 503 is recorded %i times", async (retry, times) => {
  const app = await failsOnce();
  await (await proxyTo(app, { route: { retry } })).send("/", { method: "POST", body: "pay" });
  expect(app.seen.map(({ body }) => String(body))).toEqual(Array(times).fill("pay"));
});

it("moves even a large POST to another host when the first refuses to connect", async () => {
  const app = await backend();
  const body = randomBytes(3_000_000);
  const weir = await proxyTo([await deadAddress(), app]);
  expect((await weir.send("/", { method: "POST", body })).status).toBe(200);
  expect(app.seen[0]?.body.equals(body)).toBe(true);
  expect((await weir.ended()).attempts.map(({ cause }) => cause)).toEqual(["connect_failure", undefined]);
});

it.each([
  [1000, {}, 2],
  [1000, { "transfer-encoding": "chunked" }, 2],
  [1001, {}, 1],
  [1001, { "transfer-encoding": "chunked" }, 1],
])("replays a body of %i bytes (%j) only within the limit", async (size, headers, attempts) => {
  const app = await failsOnce();
  const body = randomBytes(size);
  const weir = await proxyTo(app, { route: { retry: true, max_replay_body: 1000 } });
  expect((await weir.send("/", { method: "PUT", body, headers })).status).toBe(attempts === 2 ? 200 : 503);
  expect(app.seen.map((seen) => seen.body)).toEqual(Array(attempts).fill(body));
  expect((await weir.ended()).attempts[0]?.retry).toBe(attempts === 2 ? "retried" : "body_too_large");
  expect(await weir.metric("weir_held_bytes")).toBe(0);
});

it("still proxies a body, without a retry, when all the memory for holding is taken", async () => {
  const app = await failsOnce();
  const weir = await proxyTo(app, { route: { retry: true }, limits: { max_held_bytes: 100 } });
  expect((await weir.send("/", { method: "PUT", body: "x".repeat(500) })).text).toBe("first");
  expect(app.seen[0]?.body).toHaveLength(500);
});

it("gives a retry the whole body when the first host answers in the middle of the upload", async () => {
  const hasty = await rawBackend((socket) => socket.write("HTTP/1.1 503 No\r\nContent-Length: 0\r\n\r\n"));
  const app = await backend((reply, { body }) => reply.end(body));
  const client = await dial((await proxyTo([hasty, app], { route: { retry: true } })).url);
  client.write("PUT / HTTP/1.1\r\nHost: a\r\nContent-Length: 10\r\n\r\nfirst");
  await expect.poll(() => app.sockets.size).toBe(1);
  client.write("-rest");
  await client.until(/^HTTP\/1.1 200.*first-rest$/s);
});

it("frees the connection of a failed reply whose body stalls", async () => {
  const stalling = await rawBackend((socket) =>
    socket.write("HTTP/1.1 503 No\r\nContent-Length: 99\r\n\r\npart"),
  );
  expect((await (await proxyTo([stalling, await backend()], { route: { retry: true } })).send()).status).toBe(
    200,
  );
  await expect.poll(() => stalling.sockets.size).toBe(0);
});

it("waits a random part of a window that doubles up to its cap", async () => {
  const app = await backend(503);
  const retry = { retries: 3, backoff: { base: "100ms", max: "300ms" } };
  const weir = await proxyTo(app, { route: { retry }, upstream: NO_EJECTION }, { random: () => 0.5 });
  const reply = weir.send();
  for (const waitMs of [50, 100, 150]) {
    await expect.poll(() => weir.clock.pending()[0]).toBe(waitMs);
    await weir.clock.advance(waitMs);
  }
  expect((await reply).text).toBe("status 503");
  expect((await weir.ended()).attempts.map(({ retry, startedAt }) => [startedAt, retry])).toEqual([
    [0, "retried"],
    [50, "retried"],
    [150, "retried"],
    [300, "exhausted"],
  ]);
});

it.each(["2", "Thu, 01 Jan 2026 00:00:02 GMT"])("waits out Retry-After: %s", async (value) => {
  const weir = await proxyTo(await failsOnce(503, { "retry-after": value }), { route: { retry: true } });
  const reply = weir.send();
  await expect.poll(() => weir.clock.pending()[0]).toBe(2000);
  await weir.clock.advance(2000);
  expect((await reply).text).toBe("second");
});

it.each([
  ["6", "retry_after_too_long"],
  ["4", "no_time"],
])("hands a Retry-After of %s s to the client (%s)", async (value, why) => {
  const weir = await proxyTo(await failsOnce(503, { "retry-after": value }), {
    route: { retry: true, timeout: "3s" },
  });
  expect(await weir.send()).toMatchObject({ status: 503, text: "first", headers: { "retry-after": value } });
  expect((await weir.ended()).attempts[0]?.retry).toBe(why);
});

it("drops a waiting retry when the client leaves", async () => {
  const app = await failsOnce(503, { "retry-after": "2" });
  const weir = await proxyTo(app, { route: { retry: true } });
  const client = await dial(weir.url);
  client.write("GET / HTTP/1.1\r\nHost: a\r\n\r\n");
  await expect.poll(() => weir.clock.pending()[0]).toBe(2000);
  client.socket.destroy();
  expect(await weir.ended()).toMatchObject({ status: 499, attempts: [{ status: 503 }] });
  expect(weir.clock.pending()).not.toContain(2000);
});

it("gives each attempt its own timeout, within the route's", async () => {
  const app = await backend(() => {});
  const weir = await proxyTo(app, {
    route: { timeout: "2.5s", retry: { retries: 5, per_try_timeout: "1s" } },
  });
  const reply = weir.send();
  for (const attempts of [1, 2, 3]) {
    await expect.poll(() => app.seen).toHaveLength(attempts);
    await weir.clock.advance(1000);
  }
  expect(await reply).toMatchObject({ status: 504, cause: "timeout" });
  expect((await weir.ended()).attempts.map(({ cause }) => cause)).toEqual([
    "per_try_timeout",
    "per_try_timeout",
    "timeout",
  ]);
});

it.each([1, 10])("shows GETs no error with two of four hosts failing, %i at a time", async (clients) => {
  const hosts = [await backend(503), await deadAddress(), await backend(), await backend()];
  const weir = await proxyTo(hosts, { route: { retry: true } });
  const agent = new Agent({ keepAlive: true, maxSockets: clients });
  onTestFinished(() => agent.destroy());
  const replies = await Promise.all(Array.from({ length: 300 }, () => weir.send("/", { agent })));
  expect(replies.filter(({ status }) => status !== 200)).toEqual([]);
  expect(weir.eventsOf("host_ejected")).toHaveLength(2);
});

it.each([
  ["off", false],
  ["on", true],
])("adds no more than the budget when all hosts fail, with ejection %s", async (_, outlier) => {
  const hosts = [await backend(503), await backend(503)];
  const weir = await proxyTo(hosts, {
    route: { retry: true },
    upstream: { outlier, retry_budget: { percent: 20, floor: 3 } },
  });
  const replies = await Promise.all(Array.from({ length: 100 }, () => weir.send()));
  expect(new Set(replies.map(({ text }) => text))).toEqual(new Set(["status 503"]));
  const retries = hosts.reduce((sum, { seen }) => sum + seen.length, -100);
  expect(retries).toBeGreaterThanOrEqual(20);
  expect(retries).toBeLessThanOrEqual(23);
  await weir.ended(100);
  expect(await weir.metric("weir_retries_total", { result: "retried" })).toBe(retries);
  expect(await weir.metric("weir_retries_total", { result: "budget_spent" })).toBeGreaterThanOrEqual(88);
});
