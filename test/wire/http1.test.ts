/** The HTTP/1.1 connection to a host, through real sockets. */
import { createHash, randomBytes } from "node:crypto";
import { once } from "node:events";
import { Agent, createServer, request } from "node:http";
import { createServer as createTcpServer } from "node:net";
import fc from "fast-check";
import { describe, expect, it, onTestFinished } from "vitest";
import { phasesOf } from "../../gateway/core/phases.ts";
import { backend, rawBackend, serve } from "../support/backend.ts";
import { dial } from "../support/client.ts";
import { proxyTo } from "../support/gateway.ts";
import { mutatedReply, runs } from "./parse.ts";

const OK = "HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok";
const NO_EJECTION = { outlier: false };

describe("replies that real servers send", () => {
  it.each([
    [
      "a space after chunked",
      "HTTP/1.1 200 OK\r\nA: b c\r\nTransfer-Encoding: chunked \r\n\r\n2\r\nok\r\n0\r\n\r\n",
    ],
    ["lines that end in LF alone", "HTTP/1.1 200 OK\nA: b c\nContent-Length: 2\n\nok"],
    ["a folded header", "HTTP/1.1 200 OK\r\nA: b\r\n c\r\nContent-Length: 2\r\n\r\nok"],
    ["two equal lengths", "HTTP/1.1 200 OK\r\nA: b c\r\nContent-Length: 2\r\nContent-Length: 2\r\n\r\nok"],
  ])("reach the client clean: %s", async (_, text) => {
    const weir = await proxyTo(await rawBackend((socket) => socket.write(text)));
    expect(await weir.send()).toMatchObject({ status: 200, headers: { a: "b c" }, text: "ok" });
  });

  it("may come before the request has been sent", async () => {
    const app = await serve(createTcpServer((socket) => socket.end(OK).resume()));
    expect((await (await proxyTo(app)).send()).text).toBe("ok");
  });
});

describe("messages arrive as they were sent", () => {
  it.each(["DELETE", "GET", "POST"])(
    "%s keeps its Content-Length: 0, and gains no Connection",
    async (method) => {
      const app = await rawBackend((socket) => socket.write(OK));
      const client = await dial((await proxyTo(app)).url);
      client.write(`${method} / HTTP/1.1\r\nA: 1\r\nContent-Length: 0\r\nHost: a\r\n\r\n`);
      await client.until("ok");
      expect(app.heads[0]).toMatch(/ HTTP\/1.1\r\nA: 1\r\nContent-Length: 0\r\nHost: a\r\n(x-.*\r\n)+\r\n$/);
    },
  );

  const HINTS = "HTTP/1.1 103 Early Hints\r\nLink: </a.css>; rel=preload\r\nLink: </b.js>\r\n\r\n";

  it("early hints come before the reply", async () => {
    const app = await rawBackend((socket) => socket.write(`HTTP/1.1 100 Continue\r\n\r\n${HINTS}`));
    const client = await dial((await proxyTo(app)).url);
    client.write("GET / HTTP/1.1\r\nHost: a\r\n\r\n");
    await expect.poll(() => client.text).toBe(HINTS);
    for (const socket of app.sockets) socket.write(OK);
    await client.until(/\r\n\r\nHTTP\/1.1 200 OK.*ok$/s);
  });

  it("an HTTP/1.0 client gets no hints, and no client gets a flood of them or a mirror's", async () => {
    const app = await rawBackend((socket) => socket.write(HINTS.repeat(100) + OK));
    const weir = await proxyTo(app);
    for (const [version, count] of [
      ["1.0", 0],
      ["1.1", 16],
    ] as const) {
      const client = await dial(weir.url);
      client.write(`GET / HTTP/${version}\r\nHost: a\r\n\r\n`);
      await client.until(/ok$/);
      expect(client.text.split(" 103 ")).toHaveLength(count + 1);
    }

    const silent = await rawBackend(() => {});
    const mirrored = await proxyTo(silent, {
      route: { mirror: "staging" },
      upstreams: { staging: { hosts: app.address } },
    });
    const client = await dial(mirrored.url);
    client.write("GET / HTTP/1.1\r\nHost: a\r\n\r\n");
    await expect.poll(() => [mirrored.copies.length, silent.heads.length]).toEqual([1, 1]);
    for (const socket of silent.sockets) socket.write(OK);
    await client.until(/^HTTP\/1.1 200 OK/);
  });

  it("a request's trailers reach its host, a retry and a mirror, but none that could pass for a header", async () => {
    const seen: string[][] = [];
    const app = await serve(
      createServer((incoming, reply) =>
        incoming.resume().on("end", () => {
          const isFirst =
            incoming.headers["x-weir-mirror"] === undefined && !seen.some(([kind]) => kind === "real");
          seen.push([incoming.headers["x-weir-mirror"] ? "copy" : "real", ...incoming.rawTrailers]);
          reply.writeHead(isFirst ? 503 : 200).end();
        }),
      ),
    );
    const weir = await proxyTo(app, {
      route: { retry: true, mirror: "staging" },
      upstreams: { staging: { hosts: app.address } },
    });
    const client = await dial(weir.url);
    client.write("PUT / HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nhi\r\n0\r\n");
    client.write("X-Sum: 1\r\nX-Forwarded-For: 192.0.2.1\r\nX-Sum: 2\r\n\r\n");
    await client.until(/^HTTP\/1.1 200/);
    await expect
      .poll(() => seen.toSorted())
      .toEqual(["copy", "real", "real"].map((kind) => [kind, "X-Sum", "1", "X-Sum", "2"]));
  });

  it("a rewrite cannot break out of the request line", async () => {
    const app = await rawBackend((socket) => socket.write(OK));
    const weir = await proxyTo(app, { route: { rewrite: { regex: "a", to: " HTTP/1.1\r\nX: " } } });
    await weir.send("/a");
    expect(app.heads.join()).not.toContain("\nX: ");
    expect((await weir.send("/b")).text).toBe("ok");
  });
});

describe("a connection", () => {
  it("is kept until just before the host's own Keep-Alive timeout", async () => {
    const app = await rawBackend((socket) =>
      socket.write(OK.replace("\r\n", "\r\nKeep-Alive: timeout=5\r\n")),
    );
    const weir = await proxyTo(app);
    const opened = () => weir.running.services.upstreams.get("app").connections;
    await weir.send();
    await weir.clock.advance(3999);
    await weir.send();
    await weir.clock.advance(3999);
    expect(opened()).toMatchObject({ total: 1, active: 1 });
    await weir.clock.advance(1);
    await expect.poll(() => app.sockets.size).toBe(0);
  });

  it("is closed when bytes come while it is idle", async () => {
    const app = await rawBackend((socket) => socket.write(OK));
    const weir = await proxyTo(app);
    await weir.send();
    for (const socket of app.sockets) socket.write(OK.replace("ok", "no"));
    await expect.poll(() => app.sockets.size).toBe(0);
    expect((await weir.send()).text).toBe("ok");
  });

  it("is not used again after a reply that came before all of its request", async () => {
    const app = await rawBackend((socket) => socket.write(OK));
    const client = await dial((await proxyTo(app)).url);
    client.write("POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 9\r\n\r\nhalf");
    await client.until("ok");
    await expect.poll(() => app.sockets.size).toBe(0);
  });

  it("delivers the refusal of a host that closes in the middle of a large upload", async () => {
    const app = await rawBackend((socket) =>
      socket.write("HTTP/1.1 413 No\r\nContent-Length: 0\r\n\r\n", () => socket.destroy()),
    );
    const weir = await proxyTo(app, { upstream: NO_EJECTION });
    for (let round = 0; round < 10; round++) {
      const client = await dial(weir.url);
      client.write(`POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 4000000\r\n\r\n${"x".repeat(4_000_000)}`);
      await client.until(/^HTTP\/1.1 413/);
    }
  });

  it("does not take a reset in the middle of an upload for the end of a reply", async () => {
    const app = await rawBackend((socket) =>
      socket.write("HTTP/1.1 200 OK\r\n\r\npart", () => socket.resetAndDestroy()),
    );
    const weir = await proxyTo(app, { upstream: NO_EJECTION });
    for (let round = 1; round <= 10; round++) {
      (await dial(weir.url)).write(
        `POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 4000000\r\n\r\n${"x".repeat(4_000_000)}`,
      );
      expect((await weir.ended(round)).cause).toBe("reset");
    }
  });

  it("gives each of many clients its own bytes, of any size, however slowly it reads", async () => {
    const sizes = [1, 900, 5000, 65_535, 65_536, 200_000, 3_000_000];
    const bodies = Array.from({ length: 42 }, (_, index) => randomBytes(sizes[index % sizes.length] ?? 0));
    const app = await backend((reply, { url }) => {
      const index = Number(url.slice(1));
      if (index % 2 === 0) reply.flushHeaders();
      reply.end(bodies[index]);
    });
    const weir = await proxyTo(app);
    const sum = (bytes: Buffer) => createHash("sha256").update(bytes).digest("hex");
    for (let round = 0; round < 2; round++) {
      const replies = await Promise.all(bodies.map((_, index) => weir.open(`/${index}`)));
      const got = [];
      for (const reply of replies) got.push(sum(Buffer.concat(await reply.toArray())));
      expect(got).toEqual(bodies.map(sum));
    }
  });

  it("leaves a cache its own copy of a large body, whatever is read afterwards", async () => {
    const bodies = Array.from({ length: 4 }, () => randomBytes(900_000));
    const app = await backend((reply, { url }) =>
      reply
        .setHeader("cache-control", url === "/0" ? "max-age=60" : "no-store")
        .end(bodies[Number(url.slice(1))]),
    );
    const weir = await proxyTo(app, { route: { cache: true } });
    for (const index of [0, 1, 2, 3, 0])
      expect((await weir.send(`/${index}`)).body.equals(bodies[index])).toBe(true);
    expect(app.seen).toHaveLength(4);
  });

  it("ends every mutated reply in a reply or an error, and shows the next client none of it", async () => {
    let mutated = "";
    const app = await rawBackend((socket, head) => {
      if (head.startsWith("GET /next")) socket.write(OK);
      else socket.end(mutated, "latin1");
      app.heads.length = 0;
    });
    const weir = await proxyTo(app, { access_log: false, upstream: NO_EJECTION });
    const agent = new Agent({ keepAlive: true });
    onTestFinished(() => agent.destroy());
    await fc.assert(
      fc.asyncProperty(mutatedReply, async (text) => {
        mutated = text;
        const sent = request(weir.url, { agent }, (reply) => reply.on("error", () => {}).resume());
        let failure = "";
        sent.on("error", ({ code = "" }: NodeJS.ErrnoException) => (failure = code)).end();
        await new Promise((resolve) => sent.on("close", resolve));
        // Whatever weir sent, a strict client could parse it.
        expect(failure).not.toMatch(/^HPE_/);
        expect(await weir.send("/next", { agent })).toMatchObject({ status: 200, text: "ok" });
        weir.exchanges.length = 0;
      }),
      runs(150),
    );
    await expect.poll(() => weir.running.services.upstreams.get("app").inFlight).toBe(0);
  });
});

describe("an upgrade", () => {
  const WEBSOCKET = { headers: { connection: "upgrade", upgrade: "websocket" } };
  const H2C = "HTTP/1.1\r\nHost: a\r\nConnection: Upgrade\r\nUpgrade: h2c\r\n";
  const OFFERS = [`GET /offer ${H2C}\r\n`, `POST /offer ${H2C}Content-Length: 2\r\n\r\nhi`];

  it("leaves no connection behind when the host refuses it", async () => {
    const app = await rawBackend((socket) => socket.write(OK));
    const weir = await proxyTo(app);
    for (let round = 0; round < 3; round++) expect((await weir.send("/", WEBSOCKET)).text).toBe("ok");
    await expect.poll(() => app.sockets.size).toBe(0);
  });

  it.each(["Upgrade: h2c\r\n", ""])("is no tunnel if the host switches with %j", async (line) => {
    const app = await rawBackend((socket) => socket.write(`HTTP/1.1 101 Switching\r\n${line}\r\n`));
    const client = await dial((await proxyTo(app)).url);
    client.write(`GET / ${H2C.replace("h2c", "websocket")}\r\n`);
    await client.until(/^HTTP\/1.1 502.*protocol_error/s);
  });

  it.each([...OFFERS, `POST /offer ${H2C}Transfer-Encoding: chunked\r\n\r\n0\r\n\r\n`])(
    "that weir declines never turns the next request's body into a request: %j",
    async (offer) => {
      const app = await backend();
      const client = await dial((await proxyTo(app)).url);
      const body = "GET /body HTTP/1.1\r\nHost: a\r\nConnection: close\r\n\r\n";
      client.write(`${offer}POST /next HTTP/1.1\r\nHost: a\r\nContent-Length: ${body.length}\r\n\r\n`);
      await once(client.socket, "data");
      client.write(body);
      await client.closed;
      expect(app.seen.map(({ url }) => url)).toEqual(["/offer"]);
    },
  );

  it("that weir declines costs a client that waits its turn no connection", async () => {
    const client = await dial((await proxyTo(await rawBackend((socket) => socket.write(OK)))).url);
    for (const offer of [...OFFERS, ...OFFERS]) {
      client.text = "";
      client.write(offer);
      await client.until(/Connection: keep-alive.*ok$/s);
    }
  });
});

it.each([
  ["an interim reply", "HTTP/1.1 103 Hints\r\nContent-Length: 5\r\n\r\nHTTP/1.1 204 No\r\nA: b\r\n\r\n"],
  ["a 204", "HTTP/1.1 204 No\r\nContent-Length: 5\r\nA: b\r\n\r\n"],
  [
    "trailers",
    "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n0\r\nContent-Length: 5\r\nConnection: close\r\nA: b\r\n\r\n",
  ],
])("passes on no framing where it has no place: %s", async (_, text) => {
  const client = await dial((await proxyTo(await rawBackend((socket) => socket.write(text)))).url);
  client.write("GET / HTTP/1.1\r\nHost: a\r\n\r\n");
  await client.until(/A: b\r\n(.+\r\n)*\r\n$/);
  expect(client.text).not.toMatch(/content-length|close/i);
});

describe("time", () => {
  it.each([
    ["a GET", "GET / HTTP/1.1\r\nHost: a\r\n\r\n"],
    ["a small POST", "POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 2\r\n\r\nhi"],
    [
      "a POST that waits to be invited",
      "POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 2\r\nExpect: 100-continue\r\n\r\n",
    ],
    [
      "a POST too large to hold",
      `POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 3000000\r\n\r\n${"x".repeat(3_000_000)}`,
    ],
  ])("ends %s at the route's timeout while a handshake stalls", async (_, text) => {
    const app = await rawBackend(() => {});
    const weir = await proxyTo(`https://${app.address}`, { route: { timeout: "500ms" } });
    const client = await dial(weir.url);
    const connected = once(app.server, "connection");
    client.write(text);
    await connected;
    await weir.clock.advance(499);
    expect(weir.running.services.records.inFlight.size).toBe(1);
    await weir.clock.advance(1);
    await client.until(/^HTTP\/1.1 504.*"timeout"/s);
  });

  it("is recorded by phase", async () => {
    const app = await rawBackend(() => {});
    const weir = await proxyTo(app, { upstream: { max_connections: 1 } });
    const { inFlight } = weir.running.services.records;
    const host = (text: string) => [...app.sockets][0]?.write(text);
    const first = weir.send();
    await expect.poll(() => app.heads).toHaveLength(1);
    const second = weir.send();
    await expect.poll(() => inFlight.size).toBe(2);
    await weir.clock.advance(10);
    host(OK);
    await first;
    await expect.poll(() => app.heads).toHaveLength(2);
    await weir.clock.advance(200);
    host(OK.slice(0, -1));
    await expect.poll(() => [...inFlight].at(-1)?.exchange.answeredAt).toBeDefined();
    await weir.clock.advance(3000);
    host("k");
    await second;

    const [attempt] = (await weir.ended(2)).attempts;
    expect(phasesOf(attempt)).toEqual({ queue: 10, connect: 0, tls: undefined, wait: 200, body: 3000 });
  });
});
