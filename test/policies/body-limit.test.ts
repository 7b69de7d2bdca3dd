import { once } from "node:events";
import { expect, it } from "vitest";
import { configOf, http2, send2 } from "../server/support.ts";
import { backend } from "../support/backend.ts";
import { dial } from "../support/client.ts";
import { gateway, proxyTo } from "../support/gateway.ts";

const route = { max_request_body: 10 };
const CHUNKED = "POST / HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n";

it.each([{}, { "transfer-encoding": "chunked" }])(
  "draws the line at the last byte, with %j",
  async (headers) => {
    const app = await backend();
    const weir = await proxyTo(app, { route });
    const post = (bytes: number) => weir.send("/", { method: "POST", headers, body: "x".repeat(bytes) });
    expect((await post(10)).status).toBe(200);
    expect(await post(11)).toMatchObject({ status: 413, cause: "request_too_large" });
    expect(app.seen.map(({ body }) => body.length)).toEqual([10]);
    expect(await weir.metric("weir_requests_total", { cause: "request_too_large" })).toBe(1);
  },
);

it("refuses a stated length without inviting the body or calling a host", async () => {
  const app = await backend();
  const client = await dial((await proxyTo(app, { route })).url);
  client.write("PUT / HTTP/1.1\r\nHost: a\r\nExpect: 100-continue\r\nContent-Length: 11\r\n\r\n");
  await client.closed;
  expect(client.text).toMatch(/^HTTP\/1.1 413 /);
  expect(app.sockets.size).toBe(0);
});

it("stops a chunked body midway, and neither host, mirror nor fallback gets a whole request", async () => {
  const [app, other] = [await backend(), await backend()];
  const weir = await proxyTo(app, {
    route: { ...route, retry: 2, mirror: { upstream: "other", methods: "POST" }, fallback: "other" },
    upstream: { outlier: { consecutive_5xx: 1, max_ejection_percent: 100 } },
    upstreams: { other: { hosts: other.address } },
  });
  const client = await dial(weir.url);
  client.write(`${CHUNKED}6\r\n123456\r\n`);
  await once(app.server, "request");
  client.write("6\r\n123456\r\n");
  await client.closed;
  expect(client.text).toMatch(/^HTTP\/1.1 413 /);
  expect((await weir.ended()).attempts.map(({ cause }) => cause)).toEqual(["request_too_large"]);
  await expect.poll(() => app.sockets.size).toBe(0);
  expect([app.seen, other.seen, weir.eventsOf("host_ejected")]).toEqual([[], [], []]);
  expect(await weir.metric("weir_held_bytes")).toBe(0);
});

it.each([{}, { "content-length": 11 }])(
  "refuses one HTTP/2 stream with %j, and serves the next",
  async (fields) => {
    const app = await backend();
    const listeners = { address: "127.0.0.1:0", http2: { prior_knowledge: true } };
    const session = await http2((await proxyTo(app, { route, listeners })).url);
    expect((await send2(session, { ":method": "POST", ...fields }, "x".repeat(11))).status).toBe(413);
    expect((await send2(session, { ":method": "POST" }, "x")).status).toBe(200);
    expect(app.seen).toHaveLength(1);
  },
);

it("holds an upload to the limit that it began under, through a reload", async () => {
  const app = await backend();
  const weir = await proxyTo(app, { route });
  const client = await dial(weir.url);
  client.write(`${CHUNKED}1\r\nx\r\n`);
  await once(app.server, "request");
  await weir.running.apply(
    configOf({ upstreams: { app: { hosts: app.address } }, routes: { upstream: "app" } }),
  );
  client.write("a\r\n0123456789\r\n0\r\n\r\n");
  await client.until(/^HTTP\/1.1 413 /);
  expect((await weir.send("/", { method: "POST", body: "x".repeat(11) })).status).toBe(200);
});

it("cannot be slipped past with another spelling of the path", async () => {
  const weir = await gateway({
    upstreams: { app: { hosts: (await backend()).address } },
    routes: [{ match: { prefix: "/small" }, upstream: "app", ...route }, { upstream: "app" }],
  });
  expect((await weir.send("/small;a/b", { method: "POST", body: "x".repeat(11) })).status).toBe(400);
});

it.each(["max_body", "client_max_body_size", "bodyLimit"])("is suggested for %s", (key) => {
  expect(() => configOf({ routes: { respond: 200, [key]: "1m" } })).toThrow("max_request_body: 10MiB");
});
