import { expect, it } from "vitest";
import { backend } from "../support/backend.ts";
import { proxyTo } from "../support/gateway.ts";

const cors = {
  origins: ["https://shop.test", { suffix: ".shop.test" }],
  methods: "GET, PUT",
  headers: "*",
  credentials: true,
};
const preflight = (origin: string) => ({
  method: "OPTIONS",
  headers: { origin, "access-control-request-method": "PUT", "access-control-request-headers": "x-a" },
});

it("answers an allowed origin's preflight itself, and forwards another's", async () => {
  const app = await backend(405);
  const weir = await proxyTo(app, { route: { cors } });
  expect((await weir.send("/", preflight("https://eu.shop.test"))).headers).toMatchObject({
    "access-control-allow-origin": "https://eu.shop.test",
    "access-control-allow-methods": "GET, PUT",
    "access-control-allow-headers": "x-a",
    "access-control-allow-credentials": "true",
  });
  expect(app.seen).toEqual([]);
  const other = await weir.send("/", preflight("https://evilshop.test"));
  expect([other.status, other.headers["access-control-allow-origin"]]).toEqual([405, undefined]);
});

it.each([
  [[], "https://shop.test"],
  [["rate_limit"], undefined],
])("with guard_order %j, a 429 is readable by %s", async (guard_order, origin) => {
  const weir = await proxyTo(await backend(), {
    route: { cors, guard_order, rate_limit: { requests: 1, per: "1h" } },
  });
  expect((await weir.send()).headers.vary).toBe("origin");
  const refused = await weir.send("/", { headers: { origin: "https://shop.test" } });
  expect([refused.status, refused.headers["access-control-allow-origin"]]).toEqual([429, origin]);
});

it("delays and aborts only the requests that a fault names, without the upstream", async () => {
  const app = await backend();
  const weir = await proxyTo(app, {
    route: { fault: { delay: "2s", abort: 418, when: { headers: { "x-chaos": "on" } } } },
  });
  const harmed = weir.send("/", { headers: { "x-chaos": "on" } });
  await expect.poll(() => weir.clock.pending()).toContain(2000);
  expect((await weir.send()).status).toBe(200);
  await weir.clock.advance(2000);
  expect(await harmed).toMatchObject({ status: 418, cause: "fault_injected" });
  expect(app.seen).toHaveLength(1);
});
