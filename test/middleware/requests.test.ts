import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import { buffer } from "node:stream/consumers";
import type { MiddlewareHandler } from "hono";
import { expect, it, vi } from "vitest";
import type { MiddlewareBindings } from "../../gateway/index.ts";
import { configOf, holdingBackend, settle } from "../server/support.ts";
import { backend, rawBackend, serve } from "../support/backend.ts";
import { dial, send } from "../support/client.ts";
import { collector } from "../support/collector.ts";
import { proxyTo } from "../support/gateway.ts";

type Middleware = MiddlewareHandler<{ Bindings: MiddlewareBindings }>;

/** One failure that counted against the host would eject it. */
const through = (app: { address: string }, middleware: Middleware, route = {}, rest = {}) =>
  proxyTo(app, {
    route: { middleware, ...route },
    upstream: { outlier: { consecutive_5xx: 1, max_ejection_percent: 100 } },
    ...rest,
  });

const never = () => new Promise<never>(() => {});
const passes: Middleware = (_, next) => next();
const reads: Middleware = async (c, next) => {
  await c.req.text();
  await next();
};
/** The usual way to change a request's headers. */
const copies: Middleware = (c, next) => {
  c.req.raw = new Request(c.req.raw, { headers: new Headers(c.req.raw.headers) });
  return next();
};
const pipes =
  (transformer: Transformer<Uint8Array, Uint8Array>): Middleware =>
  (c, next) => {
    const body = c.req.raw.body?.pipeThrough(new TransformStream(transformer));
    c.req.raw = new Request(c.req.raw, { body, duplex: "half" });
    return next();
  };
const CHUNKED = "POST / HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n";

it("changes the headers that middleware changed, and no other byte of either head", async () => {
  const app = await rawBackend((socket) =>
    socket.write(
      "HTTP/1.1 200 Fine\r\nX-B: 1\r\nSet-Cookie: a=1\r\nx-b: 2\r\nSet-Cookie: b=2\r\nContent-Length: 0\r\n\r\n",
    ),
  );
  const weir = await through(app, async (c, next) => {
    c.req.raw.headers.set("x-new", c.env.target);
    c.req.raw.headers.delete("x-old");
    c.req.raw.headers.set("content-length", "5");
    c.header("x-early", "1");
    await next();
    c.header("x-late", String(c.res.status));
  });
  const client = await dial(weir.url);
  const line = 'GET /a%0A/"b"/{c}?d=%zz\'e HTTP/1.1\r\nHost: a\r\nX-A: 1\r\nx-a: \xe9\r\n';
  client.write(`${line}X-Old: 1\r\n\r\n`);
  await client.until("\r\n\r\n");
  expect(app.heads[0]).toContain(line);
  expect(app.heads[0]).toContain('x-new: /a%0A/"b"/{c}?d=%zz\'e\r\n');
  expect(app.heads[0]).not.toMatch(/x-old|content-length/i);
  expect(client.text).toContain("200 Fine\r\nX-B: 1\r\nSet-Cookie: a=1\r\nx-b: 2\r\nSet-Cookie: b=2\r\n");
  expect(client.text).toContain("x-early: 1\r\nx-late: 200\r\n");
});

it.each([passes, reads, copies])("keeps trailers both ways (%#)", async (middleware) => {
  const app = await serve(
    createServer(async (request, reply) => {
      reply.write(await buffer(request));
      reply.addTrailers({ "x-echo": String(request.trailers["x-sum"]) });
      reply.end();
    }),
  );
  const client = await dial((await through(app, middleware)).url);
  client.write(`${CHUNKED}2\r\n\xff\xfe\r\n0\r\nX-Sum: 7\r\n\r\n`);
  await client.until("\xff\xfe\r\n0\r\nx-echo: 7\r\n");
});

it.each([passes, copies])(
  "streams both ways at once when nothing reads, past every limit on holding (%#)",
  async (middleware) => {
    const app = await serve(createServer((request, reply) => request.pipe(reply)));
    const client = await dial((await through(app, middleware, { max_replay_body: 3 })).url);
    client.write(`${CHUNKED}3\r\none\r\n`);
    await client.until("one");
    client.write("3\r\ntwo\r\n");
    await client.until("two");
  },
);

it("streams a copied request of any size with its length, and can retry a small one", async () => {
  const app = await backend((reply) => reply.writeHead(app.seen.length === 1 ? 503 : 200).end());
  const route = { middleware: [copies, copies], retry: true };
  const weir = await proxyTo(app, { route });
  const [small, large] = [randomBytes(200_000), randomBytes(3_000_000)];
  for (const body of [small, large]) {
    const reply = weir.send("/", { method: "PUT", body });
    if (body === small)
      await vi.waitUntil(() => weir.clock.advance(10).then(() => app.seen.length === 2), 10_000);
    expect((await reply).status).toBe(200);
  }
  expect(app.seen.map(({ headers }) => headers["content-length"])).toEqual(["200000", "200000", "3000000"]);
  expect([small, small, large].map((body, nth) => body.equals(app.seen[nth].body))).toEqual([
    true,
    true,
    true,
  ]);
  await expect.poll(() => weir.metric("weir_held_bytes")).toBe(0);
});

it("streams a copied request that is larger than the route may hold, up to max_request_body", async () => {
  const app = await backend();
  const weir = await through(app, copies, { max_request_body: "1MiB", max_replay_body: 10 });
  const headers = { "transfer-encoding": "chunked" };
  const causeOf = async (size: number) =>
    (await weir.send("/", { method: "POST", body: Buffer.alloc(size), headers })).cause;
  expect([await causeOf(1 << 20), await causeOf((1 << 20) + 1)]).toEqual([undefined, "request_too_large"]);
  expect(app.seen.map(({ body }) => body.length)).toEqual([1 << 20]);
});

it.each<[string, Transformer<Uint8Array, Uint8Array>]>([
  ["rejects at its end", { flush: () => Promise.reject(new Error("bad digest")) }],
  ["lengthens late", { flush: (controller) => controller.enqueue(new Uint8Array(1)) }],
])("gives no host the whole of a body that a transform %s", async (_, transformer) => {
  const app = await backend();
  const weir = await through(app, pipes(transformer));
  expect((await weir.send("/", { method: "POST", body: "x".repeat(200_000) })).cause).toBe(
    "middleware_error",
  );
  expect([app.seen, weir.eventsOf("host_ejected")]).toEqual([[], []]);
  expect((await weir.ended()).middleware?.result).toBe("failed");
  await expect.poll(() => weir.metric("weir_held_bytes")).toBe(0);
});

it("measures anew a body that a transform rewrites, and bounds it", async () => {
  const app = await backend();
  const doubles = pipes({
    transform: (chunk, controller) => controller.enqueue(Buffer.concat([chunk, chunk])),
  });
  const weir = await through(app, doubles, { max_replay_body: 10 });
  await weir.send("/", { method: "POST", body: "ab" });
  expect((await weir.send("/", { method: "POST", body: "abcdef" })).cause).toBe("request_too_large");
  expect(app.seen.map(({ headers, body }) => `${headers["content-length"]} ${body}`)).toEqual(["4 abab"]);
});

it("frees a copied request whose client leaves halfway", async () => {
  const app = await backend();
  const weir = await through(app, copies);
  const client = await dial(weir.url);
  client.write(`${CHUNKED}3\r\none\r\n`);
  await expect.poll(() => app.sockets.size).toBe(1);
  client.socket.resetAndDestroy();
  expect(await weir.ended()).toMatchObject({ cause: "client_closed", middleware: { result: "passed" } });
  await expect.poll(async () => [app.sockets.size, await weir.metric("weir_held_bytes")]).toEqual([0, 0]);
  expect(app.seen).toEqual([]);
});

it("lets middleware judge an upload by its first chunk", async () => {
  const app = await backend();
  const weir = await through(app, async (c, next) => {
    const first = await c.req.raw.body?.getReader().read();
    return Buffer.from(first?.value).toString() === "PNG" ? next() : c.body(null, 415);
  });
  const [bad, good] = [await dial(weir.url), await dial(weir.url)];
  bad.write(`${CHUNKED}3\r\nEXE\r\n`);
  await bad.until("HTTP/1.1 415");
  good.write(`${CHUNKED}3\r\nPNG\r\n4\r\nrest\r\n0\r\n\r\n`);
  await good.until("HTTP/1.1 200");
  expect(app.seen.map(({ body }) => String(body))).toEqual(["PNGrest"]);
});

it("invites a body only to read it", async () => {
  const weir = await through(await backend(), (c, next) =>
    c.req.path === "/no" ? Promise.resolve(c.body(null, 403)) : reads(c, next),
  );
  for (const [path, status] of [
    ["/no", 403],
    ["/", 100],
  ]) {
    const client = await dial(weir.url);
    client.write(`PUT ${path} HTTP/1.1\r\nHost: a\r\nExpect: 100-continue\r\nContent-Length: 1\r\n\r\n`);
    await client.until(new RegExp(`^HTTP/1.1 ${status}`));
  }
});

it("charges what is read, and times a stalled upload as the client's", async () => {
  const weir = await through(await backend(), reads, { timeout: "1s", idle_timeout: "2s" });
  const client = await dial(weir.url);
  client.write(`${CHUNKED}3\r\none\r\n`);
  await expect.poll(() => weir.metric("weir_held_bytes")).toBeGreaterThan(0);
  await weir.clock.advance(2000);
  expect((await weir.ended()).cause).toBe("client_timeout");
  expect(await weir.metric("weir_held_bytes")).toBe(0);
});

it.each([
  [{ max_replay_body: 999 }, {}, "request_too_large"],
  [{ max_request_body: 999 }, {}, "request_too_large"],
  [{}, { max_held_bytes: 999 }, "overloaded"],
  [{ max_replay_body: 10, max_request_body: 1000 }, {}, undefined],
])("bounds the reading of a request by %j %j", async (route, limits, cause) => {
  const app = await backend();
  const weir = await through(app, reads, route, { limits });
  for (const headers of [{}, { "transfer-encoding": "chunked" }])
    expect((await weir.send("/", { method: "POST", body: "x".repeat(1000), headers })).cause).toBe(cause);
  expect(app.seen.map(({ body }) => body.length)).toEqual(cause ? [] : [1000, 1000]);
});

it("replaces either body, with its length, and reads the request's after next()", async () => {
  const app = await backend((reply, { body }) => reply.end(`${body}!`));
  const weir = await through(app, async (c, next) => {
    if (c.req.method === "PUT") c.req.raw = new Request(c.req.raw, { body: "another" });
    await next();
    c.res = new Response(`${await c.res.text()} for ${await c.req.text()}`, c.res);
  });
  expect(await weir.send("/", { method: "POST", body: "hi" })).toMatchObject({
    text: "hi! for hi",
    headers: { "content-length": "10" },
  });
  await weir.send("/", { method: "PUT", body: "hi" });
  expect(String(app.seen[1]?.body)).toBe("another");
  await expect.poll(() => weir.metric("weir_held_bytes")).toBe(0);
});

it("lets a transform stream any length, and keeps the host's cause when that breaks", async () => {
  const app = await holdingBackend();
  const transforms: Middleware = async (c, next) => {
    await next();
    c.res = new Response(c.res.body?.pipeThrough(new TransformStream()), c.res);
  };
  const weir = await through(app, transforms, { max_replay_body: 10 });
  const opened = weir.open();
  const host = await app.held();
  host.flushHeaders();
  const reply = await opened;
  host.write("x".repeat(100));
  expect(
    String(
      await once(
        reply.on("error", () => {}),
        "data",
      ),
    ),
  ).toHaveLength(100);
  host.destroy();
  expect((await weir.ended()).cause).toBe("reset");
});

const afterNext =
  (act: (c: Parameters<Middleware>[0]) => unknown): Middleware =>
  async (c, next) => {
    await next();
    await act(c);
  };

it.each<[string, Middleware, string]>([
  ["throws", () => Promise.reject(new Error("oops")), "oops"],
  ["throws a string", () => Promise.reject("oops"), "oops"],
  ["throws after next()", afterNext(() => Promise.reject(new Error("oops"))), "oops"],
  ["does nothing", async () => {}, "Context is not finalized"],
  ["does not await next()", async (_, next) => void next().catch(() => {}), "Context is not finalized"],
  ["calls next() twice", (_, next) => next().then(next), "multiple times"],
  ["is a factory", (() => passes) as never, "return a Response"],
  ["writes a control character", afterNext((c) => c.header("x-a", "\x01")), "Invalid character"],
  ["uses up the reply", afterNext((c) => c.res.body?.cancel()), "c.res.clone()"],
  ["reads too much", afterNext((c) => c.res.text()), "max_replay_body"],
  ["reads too much of a clone", afterNext((c) => c.res.clone().text()), "max_replay_body"],
])("ends the request, and blames no host, if middleware %s", async (_, middleware, said) => {
  const app = await backend((reply) => reply.writeHead(200, { "set-cookie": "a=1" }).end("x".repeat(11)));
  const weir = await through(app, middleware, { max_replay_body: 10 });
  const reply = await weir.send();
  expect([reply.status, reply.cause, reply.headers["set-cookie"]]).toEqual([
    500,
    "middleware_error",
    undefined,
  ]);
  expect(reply.text).not.toContain(said);
  await expect
    .poll(() => weir.logs.find(({ msg }) => msg === "request"))
    .toMatchObject({ middleware: { result: "failed", error: expect.stringContaining(said) } });
  expect([weir.eventsOf("host_ejected"), await weir.metric("weir_held_bytes")]).toEqual([[], 0]);
});

it("times the middleware's own hang, and not its wait for the host", async () => {
  const app = await holdingBackend();
  const weir = await through(app, afterNext(never), { timeout: "1s" });
  const pending = weir.send();
  const host = await app.held();
  await weir.clock.advance(900);
  host.write("begun");
  await expect.poll(() => weir.clock.pending()).toContain(1000);
  await weir.clock.advance(999);
  expect(weir.exchanges).toEqual([]);
  await weir.clock.advance(1);
  expect(await pending).toMatchObject({ status: 504, cause: "middleware_timeout" });
  await expect.poll(() => app.sockets.size).toBe(0);
  expect(weir.eventsOf("host_ejected")).toEqual([]);
  expect(await weir.metric("weir_middleware_seconds_total")).toBe(1);
});

it("cuts a body of the middleware's own that stalls", async () => {
  const weir = await through(await backend(), async () => new Response(new ReadableStream()), {
    idle_timeout: "2s",
  });
  const reply = await weir.open();
  await weir.clock.advance(2000);
  await expect(buffer(reply)).rejects.toThrow();
  expect((await weir.ended()).cause).toBe("middleware_timeout");
});

it("tells middleware that the client has left, and calls no host afterwards", async () => {
  const app = await backend();
  let began = false;
  const weir = await through(app, async (c, next) => {
    began = true;
    await once(c.req.raw.signal, "abort");
    await next();
  });
  const client = await dial(weir.url);
  client.write("GET / HTTP/1.1\r\nHost: a\r\n\r\n");
  await expect.poll(() => began).toBe(true);
  client.socket.resetAndDestroy();
  expect((await weir.ended()).cause).toBe("client_closed");
  await settle();
  expect(app.sockets.size).toBe(0);
});

it("puts a bounded number of attributes in the log, without secrets", async () => {
  const weir = await through(await backend(), (c, next) => {
    c.env.annotate("tenant", "acme");
    c.env.annotate("token", "hunter2");
    for (let i = 0; i < 100; i++) c.env.annotate(`n${i}`, i);
    return next();
  });
  await weir.send();
  await expect
    .poll(() => weir.logs.find(({ msg }) => msg === "request"))
    .toMatchObject({ middleware: { result: "passed", attributes: { tenant: "acme", token: "REDACTED" } } });
  expect(Object.keys((await weir.ended()).middleware?.attributes ?? {})).toHaveLength(32);
  expect((await send(weir.adminUrl, "/api/config")).status).toBe(200);
});

it("logs none of the request's credentials in an error or an attribute", async () => {
  const auth = { api_key: { query: "key", keys: { ann: "hunter2-in-the-query" } } };
  const leaks: Middleware = async (c) => {
    c.env.annotate("who", `${c.req.header("authorization")} at ${c.env.target}`);
    if (c.req.method === "POST") await c.req.json();
    throw new Error(`bad ${c.req.header("authorization")} or ${c.req.header("cookie")}`);
  };
  const weir = await through(await backend(), leaks, { auth });
  const headers = { authorization: "Bearer hunter2-token", cookie: "sid=hunter2-cookie" };
  await weir.send("/a?key=hunter2-in-the-query", { headers });
  await weir.send("/a?key=hunter2-in-the-query", { method: "POST", body: '{"password":hunter2}' });
  await expect
    .poll(() => weir.logs.filter(({ msg }) => msg === "request").map(({ middleware }) => middleware))
    .toMatchObject([
      { error: expect.stringContaining("bad Bearer REDACTED"), attributes: { who: "Bearer REDACTED at /a" } },
      { error: expect.stringContaining("is not valid JSON") },
    ]);
  expect(JSON.stringify(weir.logs)).not.toContain("hunter2");
});

it("keeps the length of a HEAD's reply, unless middleware takes it away", async () => {
  const app = await backend((reply) => reply.writeHead(200, { "content-length": 5 }).end());
  const weir = await through(app, async (c, next) => {
    await next();
    if (c.req.path === "/packed") c.res.headers.delete("content-length");
  });
  const lengthOf = async (path: string) =>
    (await weir.send(path, { method: "HEAD" })).headers["content-length"];
  expect([await lengthOf("/"), await lengthOf("/packed")]).toEqual(["5", undefined]);
});

it("runs after auth, and can put the caller on the span", async () => {
  const { endpoint, spans } = await collector();
  const key = "0123456789abcdefghij";
  const notes: Middleware = (c, next) => {
    c.env.annotate("app.user", c.env.caller ?? "");
    c.env.annotate("http.route", "forged");
    return next();
  };
  const auth = { api_key: { header: "x-api-key", keys: { mobile: key } } };
  const weir = await through(
    await backend(),
    notes,
    { auth },
    { tracing: { endpoint, sample_percent: 100 } },
  );
  expect((await weir.send()).status).toBe(401);
  expect((await weir.ended()).middleware).toBeUndefined();
  await weir.send("/", { headers: { "x-api-key": key } });
  await weir.ended(2);
  await weir.running.close(0);
  expect(spans().map(({ attributes }) => attributes)).toContainEqual(
    expect.objectContaining({ "app.user": "mobile", "http.route": "main", "weir.middleware": "passed" }),
  );
});

it.each(["read", "cancel"] as const)(
  "keeps a reply from a %s that comes after the middleware returned",
  async (act) => {
    const app = await holdingBackend();
    let kept: Response | undefined;
    const weir = await through(
      app,
      afterNext((c) => {
        kept = c.res;
      }),
    );
    const opened = weir.open();
    const host = await app.held();
    host.write("one ");
    const reply = await opened;
    const late = kept?.body
      ?.getReader()
      [act]()
      .catch(() => {});
    await settle();
    host.end("two");
    expect(String(await buffer(reply))).toBe("one two");
    await late;
  },
);

it("finishes a request on the middleware that it began with, through a reload", async () => {
  const app = await backend();
  let open: (() => void) | undefined;
  const weir = await through(app, async (c) => {
    await new Promise<void>((resolve) => {
      open = resolve;
    });
    return c.text("old", 403);
  });
  const first = weir.send();
  await expect.poll(() => open).toBeDefined();
  const middleware: Middleware = async (c) => c.text("new", 403);
  await weir.running.apply(configOf({ routes: { respond: 200, middleware } }));
  open?.();
  expect([(await first).text, (await weir.send()).text]).toEqual(["old", "new"]);
});
