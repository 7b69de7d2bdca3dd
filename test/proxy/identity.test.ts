import { expect, it } from "vitest";
import { backend } from "../support/backend.ts";
import { proxyTo } from "../support/gateway.ts";

const FORGED = {
  host: "shop.test",
  "x-forwarded-for": "198.51.100.1, 203.0.113.7:4711, 10.0.0.2",
  "x-forwarded-proto": "https",
  "x-forwarded-host": "bank.test",
  x_forwarded_for: "198.51.100.2",
  forwarded: "for=198.51.100.3",
};

it("replaces the forwarding headers of a peer that it does not trust", async () => {
  const app = await backend();
  const weir = await proxyTo(app);
  await weir.send("/", { headers: FORGED });
  expect(app.seen[0]?.headers).toMatchObject({
    "x-forwarded-for": "127.0.0.1",
    "x-forwarded-proto": "http",
    "x-forwarded-host": "shop.test",
  });
  expect(app.seen[0]?.rawHeaders.join()).not.toContain("198.51");
  expect((await weir.ended()).client).toBe("127.0.0.1");
});

it("reads a trusted chain from the right, up to the first stranger", async () => {
  const app = await backend();
  const weir = await proxyTo(app, { trusted_proxies: ["127.0.0.1", "10.0.0.0/8"] });
  await weir.send("/", { headers: FORGED });
  // CGI would join this one to the proxy's own chain.
  const { x_forwarded_for: _, ...believed } = FORGED;
  expect(app.seen[0]?.headers).not.toHaveProperty("x_forwarded_for");
  expect(app.seen[0]?.headers).toMatchObject({
    ...believed,
    "x-forwarded-for": `${FORGED["x-forwarded-for"]}, 127.0.0.1`,
  });
  expect((await weir.ended()).client).toBe("203.0.113.7");
});

it.each([
  ["order-17", /^order-17$/],
  [undefined, /^[\da-f-]{36}$/],
  ["x".repeat(201), /^[\da-f-]{36}$/],
  ['two words"', /^[\da-f-]{36}$/],
])("gives upstream, client and log one request id for %j", async (given, pattern) => {
  const app = await backend();
  const weir = await proxyTo(app);
  const id = (await weir.send("/", { headers: given ? { "x-request-id": given } : {} })).headers[
    "x-request-id"
  ];
  expect(id).toMatch(pattern);
  expect(app.seen[0]?.headers["x-request-id"]).toBe(id);
  await expect.poll(() => weir.logs.at(-1)?.request_id).toBe(id);
});
