import fc from "fast-check";
import { expect, it } from "vitest";
import { BUSY_KEYS, Buckets } from "../../gateway/policies/rate-limit/buckets.ts";
import { gateway } from "../support/gateway.ts";

const limited = (rate_limit: unknown, rest = {}) =>
  gateway({ routes: { name: "main", respond: {}, rate_limit }, ...rest });
const key = (value: string) => ({ headers: { "x-api-key": value } });

async function statuses(weir: Awaited<ReturnType<typeof limited>>, ...requests: object[]) {
  const seen = [];
  for (const request of requests) seen.push((await weir.send("/", request)).status);
  return seen;
}

it("refuses past the burst, and tells the truth about when to come back", async () => {
  const weir = await limited({ requests: 2, per: "1m" });
  expect((await weir.send()).headers).toMatchObject({
    ratelimit: '"route";r=1;t=30',
    "ratelimit-policy": '"route";q=2;w=60',
  });
  await weir.send();
  await weir.clock.advance(10_000);
  expect(await weir.send()).toMatchObject({
    status: 429,
    cause: "rate_limited",
    headers: { "retry-after": "20", ratelimit: '"route";r=0;t=20' },
  });
  await weir.clock.advance(19_999);
  expect((await weir.send()).status).toBe(429);
  await weir.clock.advance(1);
  expect(await statuses(weir, {}, {})).toEqual([200, 429]);
});

it("remembers a client while 50 others pass", async () => {
  const weir = await limited({ requests: 2, per: "1m", by: "header:x-api-key" });
  const others = Array.from({ length: 50 }, (_, index) => key(`other-${index}`));
  expect(await statuses(weir, key("a"), key("a"), ...others, key("a"))).toEqual([
    ...Array(52).fill(200),
    429,
  ]);
});

it("bounds its table, and counts the buckets that it had to drop", async () => {
  const weir = await limited({ requests: 1, per: "1m", by: "header:x-api-key", max_keys: 3 });
  await statuses(weir, ...["a", "b", "c", "d", "e".repeat(5000)].map(key));
  expect([
    await weir.metric("weir_rate_limit_keys"),
    await weir.metric("weir_rate_limit_evictions_total"),
  ]).toEqual([3, 2]);
});

it("limits a client that leaves its key out by its address", async () => {
  const weir = await limited({ requests: 1, per: "1m", by: "header:x-api-key" });
  expect(await statuses(weir, {}, {}, { localAddress: "127.0.0.2" }, key("127.0.0.1"))).toEqual([
    200, 429, 200, 200,
  ]);
});

it("believes X-Forwarded-For only from a trusted proxy, and counts an IPv6 /64 as one client", async () => {
  const from = (address: string) => ({ headers: { "x-forwarded-for": address } });
  const limit = { requests: 1, per: "1m", by: "ip" };
  expect(await statuses(await limited(limit), from("192.0.2.1"), from("192.0.2.2"))).toEqual([200, 429]);
  const behindProxy = await limited(limit, { trusted_proxies: "127.0.0.1" });
  const addresses = ["192.0.2.1", "192.0.2.2", "2001:db8::1", "2001:0db8:0:0:1::2", "2001:db8:0:1::1"];
  expect(await statuses(behindProxy, ...addresses.map(from))).toEqual([200, 200, 200, 429, 200]);
});

it("keeps a client that is over its own limit from draining the common one", async () => {
  const weir = await limited([
    { requests: 3, per: "1m" },
    { requests: 1, per: "1h", by: "header:x-api-key" },
  ]);
  expect(await statuses(weir, ...[..."aaaabcd"].map(key))).toEqual([200, 429, 429, 429, 200, 200, 429]);
  expect((await weir.send("/", key("a"))).headers["retry-after"]).toBe("3600");
});

it("only counts in a dry run", async () => {
  const weir = await limited({ requests: 1, per: "1m", dry_run: true });
  expect(await statuses(weir, {}, {})).toEqual([200, 200]);
  expect((await weir.send()).headers.ratelimit).toBeUndefined();
  await expect.poll(() => weir.metric("weir_rate_limit_decisions_total", { result: "would_refuse" })).toBe(2);
});

it("lets routes draw from one bucket through a group, and picks requests with when", async () => {
  const rate_limit = { requests: 1, per: "1m", group: "writes", when: { method: "POST" } };
  const weir = await gateway({
    routes: ["/a", "/b"].map((path) => ({ match: { path }, respond: {}, rate_limit })),
  });
  expect(
    await statuses(weir, { path: "/a", method: "POST" }, { path: "/b" }, { path: "/b", method: "POST" }),
  ).toEqual([200, 200, 429]);
});

it("admits exactly what a counted bucket would, and predicts the next token", () => {
  const gaps = fc.array(fc.oneof(fc.constant(0), fc.integer({ min: 0, max: 3000 })), {
    maxLength: 300,
    size: "max",
  });
  const model = fc.property(
    fc.integer({ min: 1, max: 50 }),
    fc.integer({ min: 1, max: 20 }),
    gaps,
    (perSecond, burst, waits) => {
      const buckets = new Buckets({ intervalMs: 1000 / perSecond, burst }, 10);
      // Thousandths of a token, so the model is exact.
      let credit = burst * 1000;
      let now = 1e9;
      for (const wait of waits) {
        now += wait;
        credit = Math.min(burst * 1000, credit + wait * perSecond);
        const { tokens, nextTokenMs } = buckets.level("k", now);
        expect(tokens).toBe(Math.floor(credit / 1000));
        if (tokens === 0) {
          expect(nextTokenMs).toBeCloseTo((1000 - credit) / perSecond, 2);
        } else {
          buckets.take("k", now);
          credit -= 1000;
        }
      }
    },
  );
  fc.assert(model, { seed: 2, numRuns: 200 });
});

it("keeps every bucket and their order when a table becomes busy", () => {
  const buckets = new Buckets({ intervalMs: 1000, burst: 1 }, BUSY_KEYS + 1);
  for (let client = 0; client < BUSY_KEYS + 3; client++) {
    if (client === 10) buckets.level("0", 0);
    buckets.take(String(client), 0);
  }
  expect([buckets.size, buckets.evictions]).toEqual([BUSY_KEYS + 1, 2]);
  expect(["0", "1", "2", "3"].map((client) => buckets.level(client, 0).tokens)).toEqual([0, 1, 1, 0]);
});
