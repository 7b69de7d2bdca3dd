import { randomBytes } from "node:crypto";
import { once } from "node:events";
import type { OutgoingHttpHeaders } from "node:http";
import { buffer } from "node:stream/consumers";
import { brotliDecompressSync, createBrotliDecompress, createGunzip, gunzipSync } from "node:zlib";
import { expect, it } from "vitest";
import { chooseEncoding } from "../../gateway/policies/compress/negotiate.ts";
import { holdingBackend, http2, send2, settle } from "../server/support.ts";
import { backend } from "../support/backend.ts";
import { proxyTo } from "../support/gateway.ts";

const TEXT = "all work and no play ".repeat(200);
const PLAIN = { "content-type": "text/plain; charset=utf-8" };
const route = { compress: true };
const accepting = (encoding: string, more = {}) => ({ headers: { "accept-encoding": encoding, ...more } });
const CODECS = [
  ["gzip", gunzipSync, createGunzip],
  ["br", brotliDecompressSync, createBrotliDecompress],
] as const;

const serving = (headers: OutgoingHttpHeaders = {}, body = TEXT, status = 200) =>
  backend((reply) =>
    reply.writeHead(status, { ...PLAIN, "content-length": body.length, ...headers }).end(body),
  );

it.each([
  ["gzip, deflate, br", "br"],
  ["br;q=0.5, GZIP", "gzip"],
  ["br ; q=0, *", "gzip"],
  ["x-gzip", "gzip"],
  ["gzip;q=0.5, identity", undefined],
  ["gzip;q=0.000", undefined],
  ["gzip;q=much", undefined],
  ["*;q=0", undefined],
  ["", undefined],
])("reads Accept-Encoding %j as %s", (accepted, chosen) => {
  expect(chooseEncoding(accepted, ["br", "gzip"])).toBe(chosen);
});

it.each(CODECS)("encodes with %s, and makes the headers true of the new bytes", async (encoding, decode) => {
  const app = await serving({ etag: '"a"', vary: "cookie", "accept-ranges": "bytes", "content-digest": "x" });
  const weir = await proxyTo(app, { route });
  const { headers, body } = await weir.send("/", accepting(encoding));
  expect(String(decode(body))).toBe(TEXT);
  const told = { "content-encoding": encoding, etag: 'W/"a"', vary: "cookie, accept-encoding" };
  expect(headers).toMatchObject({ ...told, "content-length": String(body.length) });
  expect([headers["accept-ranges"], headers["content-digest"]]).toEqual([undefined, undefined]);

  const head = await weir.send("/", { method: "HEAD", ...accepting(encoding) });
  expect(head.headers).toMatchObject(told);
  expect(head.headers["content-length"]).toBeUndefined();
  expect(await weir.send()).toMatchObject({ text: TEXT, headers: { etag: '"a"', vary: told.vary } });
  expect(await weir.metric("weir_compressions_total", { result: encoding })).toBe(1);
  expect(await weir.metric("weir_compression_bytes_total", { direction: "in" })).toBe(TEXT.length);
  expect(await weir.metric("weir_compression_bytes_total", { direction: "out" })).toBe(body.length);
});

it.each([
  ["a range", { "content-range": "bytes 0-4199/9000" }, TEXT, 206],
  ["no-transform", { "cache-control": "public, No-Transform" }, TEXT, 200],
  ["an encoded reply", { "content-encoding": "zstd" }, TEXT, 200],
  ["an event stream", { "content-type": "text/event-stream" }, TEXT, 200],
  ["an image", { "content-type": "image/png" }, TEXT, 200],
  ["a small reply", {}, "x".repeat(1023), 200],
])("leaves alone %s", async (_, headers, text, status) => {
  const weir = await proxyTo(await serving({ etag: '"a"', ...headers }, text, status), { route });
  expect(await weir.send("/", accepting("gzip"))).toMatchObject({ status, text, headers: { etag: '"a"' } });
});

it("takes its types, size and encodings from the config, over HTTP/2 too", async () => {
  const weir = await proxyTo(await serving({ "content-type": "image/x+raw" }, "tiny"), {
    route: { compress: { types: "*/*+raw", min_size: 4, encodings: "gzip" } },
    listeners: { address: "127.0.0.1:0", http2: { prior_knowledge: true } },
  });
  const { body } = await send2(await http2(weir.url), { "accept-encoding": "br, gzip" });
  expect(String(gunzipSync(body))).toBe("tiny");
});

it("serves every encoding from one stored reply, and a 304 names the copy that its client has", async () => {
  const text = TEXT.repeat(50);
  const app = await serving({ etag: '"a"', "cache-control": "max-age=60" }, text);
  const weir = await proxyTo(app, { route: { ...route, cache: true } });
  for (const [encoding, decode] of [...CODECS, ...CODECS])
    expect(String(decode((await weir.send("/", accepting(encoding))).body))).toBe(text);
  expect((await weir.send()).text).toBe(text);
  for (const etag of ['W/"a"', '"a"']) {
    const reply = await weir.send("/", accepting("gzip", { "if-none-match": etag }));
    expect(reply).toMatchObject({ status: 304, headers: { etag, vary: "accept-encoding" } });
  }
  expect(app.seen).toHaveLength(1);
  await expect.poll(() => weir.metric("weir_held_bytes")).toBe(0);
});

async function streaming(encoding: string, config = {}) {
  const app = await holdingBackend();
  const weir = await proxyTo(app, { route, ...config });
  const opened = weir.open("/", accepting(encoding));
  const host = await app.held();
  host.writeHead(200, PLAIN).flushHeaders();
  return { weir, host, reply: await opened };
}

it.each(CODECS)(
  "passes on each piece of a %s trickle at once, then the trailers",
  async (encoding, _, decoder) => {
    const { host, reply } = await streaming(encoding);
    const decoded = reply.pipe(decoder());
    for (const piece of ["one", "two"]) {
      host.write(piece);
      expect(String(await once(decoded, "data"))).toBe(piece);
    }
    host.addTrailers({ "x-rows": "2" });
    host.end();
    await once(decoded.resume(), "end");
    expect(reply.trailers).toEqual({ "x-rows": "2" });
  },
);

it("holds the host back for a client that does not read", async () => {
  const { weir, host, reply } = await streaming("gzip");
  const noise = randomBytes(1 << 20);
  const pieces = 24;
  for (let i = 0; i < pieces; i++) host.write(noise);
  host.end();
  const taken = () => [...weir.running.services.records.inFlight][0]?.exchange.compression?.bytesIn ?? 0;
  let last = 0;
  const standsStill = () => {
    const before = last;
    last = taken();
    return last > 0 && last === before;
  };
  await expect.poll(standsStill, { interval: 100 }).toBe(true);
  expect(last).toBeLessThan((pieces * noise.length) / 2);
  expect(gunzipSync(await buffer(reply)).equals(Buffer.concat(Array(pieces).fill(noise)))).toBe(true);
});

it.each(["host", "client"])("frees the encoder when the %s breaks off", async (who) => {
  const { weir, host, reply } = await streaming("br");
  const ending = buffer(reply).catch(() => "cut");
  host.write(TEXT);
  await settle();
  expect(await weir.metric("weir_held_bytes")).toBeGreaterThan(0);
  (who === "host" ? host : reply).destroy();
  expect(await ending).toBe("cut");
  expect((await weir.ended()).cause).toBe(who === "host" ? "reset" : "client_closed");
  await expect.poll(() => weir.metric("weir_held_bytes")).toBe(0);
});

it("sends a reply as it is when memory is short", async () => {
  const { weir, host, reply } = await streaming("gzip", { limits: { max_held_bytes: "64KiB" } });
  host.end(TEXT);
  expect(String(await buffer(reply))).toBe(TEXT);
  await expect.poll(() => weir.metric("weir_compressions_total", { result: "busy" })).toBe(1);
});
