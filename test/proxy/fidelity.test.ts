/** What passes through arrives as it was sent. */
import { randomBytes } from "node:crypto";
import { gzipSync } from "node:zlib";
import { expect, it } from "vitest";
import { backend, rawBackend } from "../support/backend.ts";
import { dial } from "../support/client.ts";
import { proxyTo } from "../support/gateway.ts";

const valuesOf = (raw: string[], name: string) =>
  raw.filter((_, index) => raw[index - 1]?.toLowerCase() === name && index % 2 === 1);

it.each([
  "/a%2Fb//c;v=1?x=%zz&&y=a+b&x",
  "/a/./b/../c",
  "/%61?",
  "//double",
  "/a\\b",
  "/caf%c3%A9?q='\"<>{}|^`",
  "/%2e%2e/a",
])("forwards the target %s byte for byte", async (target) => {
  const app = await rawBackend((socket) => socket.write("HTTP/1.1 204 No Content\r\n\r\n"));
  const client = await dial((await proxyTo(app)).url);
  client.write(`GET ${target} HTTP/1.1\r\nHost: a\r\n\r\n`);
  await client.until("HTTP/1.1 204");
  expect(app.heads[0]?.split("\r\n")[0]).toBe(`GET ${target} HTTP/1.1`);
});

it("keeps the order, case, repeats and bytes of headers both ways, and drops only hop-by-hop ones", async () => {
  const kept = "X-MiXed: one\r\nx-mixed: two\r\nX-Empty: \r\nX-Bytes: caf\xc3\xa9\xff\r\n";
  const hop =
    "Connection: keep-alive, X-Hop\r\nX-Hop: 1\r\nTE: gzip\r\nProxy-Authorization: a\r\nProxy-Connection: b\r\n";
  const disposition = 'Content-Disposition: attachment; filename="\xc3\xa9.txt"\r\n';
  const app = await rawBackend((socket) =>
    socket.write(
      `HTTP/1.1 299 Fine By Me\r\n${kept}${hop}Content-Length: 2\r\n${disposition}\r\nok`,
      "latin1",
    ),
  );
  const client = await dial((await proxyTo(app)).url);
  client.write(`GET / HTTP/1.1\r\nHost: shop.test:81\r\n${kept}${hop}\r\n`);
  await client.until(/ok$/);

  for (const message of [app.heads[0], client.text]) {
    expect(message).toContain(kept);
    expect(message).not.toMatch(/x-hop|\nte:|proxy-/i);
  }
  expect(app.heads[0]).toMatch(/\r\nhost: shop.test:81\r\n/i);
  expect(app.heads[0]).not.toMatch(/user-agent|accept|content-length/i);
  expect(client.text).toContain("HTTP/1.1 299 Fine By Me\r\n");
  expect(client.text).toContain(disposition);
  expect(client.text).not.toMatch(/content-type/i);
});

it("keeps Set-Cookie lines apart", async () => {
  const cookies = ["a=1", "b=2; Expires=Wed, 21 Oct 2026 07:28:00 GMT", "a=3; Path=/x"];
  const weir = await proxyTo(await backend((reply) => reply.setHeader("Set-Cookie", cookies).end()));
  expect(valuesOf((await weir.send()).rawHeaders, "set-cookie")).toEqual(cookies);
});

it("leaves a compressed body packed", async () => {
  const packed = gzipSync("hello ".repeat(1000));
  const headers = { "content-encoding": "gzip", "content-length": String(packed.length) };
  const weir = await proxyTo(await backend((reply) => reply.writeHead(200, headers).end(packed)));
  expect(await weir.send("/", { headers: { "accept-encoding": "gzip" } })).toMatchObject({
    headers,
    body: packed,
  });
});

it("answers HEAD with the length and no body, and keeps both connections", async () => {
  const app = await backend((reply, { method }) =>
    method === "HEAD" ? reply.writeHead(200, { "content-length": 1234 }).end() : reply.end("got"),
  );
  const client = await dial((await proxyTo(app)).url);
  client.write("HEAD / HTTP/1.1\r\nHost: a\r\n\r\nGET / HTTP/1.1\r\nHost: a\r\n\r\n");
  await client.until(/got$/);
  expect(client.text).toMatch(/^HTTP\/1.1 200 .*content-length: 1234\r\n.*?\r\n\r\nHTTP\/1.1 200/s);
  expect(app.seen.map(({ method }) => method)).toEqual(["HEAD", "GET"]);
  expect(app.sockets.size).toBe(1);
});

it.each([
  ["GET", 304, "Content-Length: 11\r\n"],
  ["GET", 304, "Transfer-Encoding: chunked\r\n"],
  ["DELETE", 204, ""],
  ["DELETE", 204, "Content-Length: 5\r\n"],
])("passes %s answered %i with %j at once, and blames nobody", async (method, status, framing) => {
  const app = await rawBackend((socket) =>
    socket.write(`HTTP/1.1 ${status} X\r\nETag: "v1"\r\n${framing}\r\n`),
  );
  const weir = await proxyTo(app, {
    upstream: { outlier: { consecutive_5xx: 1, max_ejection_percent: 100 } },
  });
  for (const nth of [1, 2]) {
    expect(await weir.send("/", { method })).toMatchObject({ status, headers: { etag: '"v1"' }, text: "" });
    expect((await weir.ended(nth)).cause).toBeUndefined();
  }
  expect(app.heads).toHaveLength(2);
});

it("passes a redirect on and does not follow it", async () => {
  const app = await backend((reply) =>
    reply.writeHead(302, { location: "/home", "set-cookie": "s=1" }).end(),
  );
  const reply = await (await proxyTo(app)).send("/login", { method: "POST", body: "user=a" });
  expect(reply).toMatchObject({ status: 302, headers: { location: "/home", "set-cookie": ["s=1"] } });
  expect(app.seen).toHaveLength(1);
});

it.each(
  ["POST", "GET", "DELETE", "PROPFIND"].flatMap((method) => [
    [method, "sized"],
    [method, "chunked"],
  ]),
)("carries a %s's %s body both ways", async (method, framing) => {
  const body = randomBytes(300_000);
  const app = await backend((reply, request) => reply.end(request.body));
  const weir = await proxyTo(app);
  const headers =
    framing === "sized" ? { "content-length": body.length } : { "transfer-encoding": "chunked" };
  expect((await weir.send("/", { method, body, headers })).body.equals(body)).toBe(true);
  expect(await weir.ended()).toMatchObject({ bytesIn: body.length, bytesOut: body.length });
});

it("forwards a reply's trailers", async () => {
  const app = await rawBackend((socket) =>
    socket.write(
      "HTTP/1.1 200 OK\r\nTrailer: Digest\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nok\r\n0\r\nDigest: abc\r\n\r\n",
    ),
  );
  expect(await (await proxyTo(app)).send()).toMatchObject({ text: "ok", trailers: { digest: "abc" } });
});

it("serves an HTTP/1.0 client from a server whose body ends with the close", async () => {
  const app = await rawBackend((socket) => socket.end("HTTP/1.0 200 OK\r\n\r\nall of it"));
  const client = await dial((await proxyTo(app)).url);
  client.write("GET / HTTP/1.0\r\n\r\n");
  await client.closed;
  expect(client.text).toMatch(/^HTTP\/1.1 200.*\r\n\r\nall of it$/s);
  expect(client.error).toBeUndefined();
});

it("takes the authority of an absolute target over Host", async () => {
  const app = await backend();
  const client = await dial((await proxyTo(app)).url);
  client.write("GET http://shop.test?a=1 HTTP/1.1\r\nHost: other.test\r\n\r\n");
  await client.until("status 200");
  expect(app.seen[0]).toMatchObject({ url: "/?a=1", headers: { host: "shop.test" } });
});

it("treats an h2c offer as a plain request, body included", async () => {
  const app = await backend();
  const headers = { connection: "Upgrade, HTTP2-Settings", upgrade: "h2c", "http2-settings": "AA" };
  expect((await (await proxyTo(app)).send("/", { method: "POST", body: "hello", headers })).status).toBe(200);
  expect(String(app.seen[0]?.body)).toBe("hello");
  expect(app.seen[0]?.rawHeaders.join()).not.toMatch(/upgrade|http2/i);
});
