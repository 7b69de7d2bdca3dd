import { describe, expect, it } from "vitest";
import { seeded } from "../support/clock.ts";
import { bench, json, mirrored, named } from "./support.ts";

/** Replies that differ only in noise: some every time, some in half of all pairs, some in one of fifty. */
function noisy(seed: number) {
  const random = seeded(seed);
  return (n: number) => ({
    id: n,
    total: 10 * n,
    request: String(random()),
    second: n + Number(random() < 0.01),
    cached: random() < 0.5,
    items: [1, 2].map((sku) => ({ sku, etag: String(random()) })),
  });
}

const NOISE = ["request", "second", "cached", "items[*].etag"];

describe("10,000 pairs that differ only in noise", () => {
  it("raise nothing with ignore", async () => {
    const [{ add, report }, reply] = [bench({ ignore: NOISE }), noisy(1)];
    for (let n = 0; n < 10_000; n++) await add(reply(n), reply(n));
    expect(report()).toMatchObject({ matched: 10_000, mismatched: 0, differences: [] });
  });

  it("raise nothing with a baseline, and a regression among them is still found", async () => {
    const [{ add, report }, reply] = [bench(), noisy(2)];
    for (let n = 0; n < 10_000; n++) await add(reply(n), reply(n), reply(n));
    expect(report()).toMatchObject({ matched: 10_000, mismatched: 0, differences: [] });
    expect(
      report()
        .noise.map(({ field }) => field)
        .sort(),
    ).toEqual(NOISE.toSorted());

    await add(reply(1), { ...reply(1), total: 11 }, reply(1));
    expect([report().mismatched, named(report())]).toEqual([1, ["total value"]]);
  });
});

describe("a baseline", () => {
  it("clears earlier pairs once it shows their field to be noise", async () => {
    const { add, report } = bench();
    await add({ time: 1 }, { time: 2 }, { time: 1 });
    expect(report().mismatched).toBe(1);
    await add({ time: 2 }, { time: 2 }, { time: 3 });
    expect(report()).toMatchObject({ matched: 2, differences: [] });
  });

  it("does not excuse a field for good because it differed once", async () => {
    const { add, report } = bench();
    await add({ stock: 5 }, { stock: 5 }, { stock: 4 });
    for (let n = 0; n < 20; n++) await add({ stock: 5 }, { stock: 0 }, { stock: 5 });
    expect(report()).toMatchObject({ mismatched: 20, noise: [], suggested_ignore: [] });
  });

  it("does not excuse the loss of a field whose value is noise", async () => {
    const { add, report } = bench();
    await add({ time: 1 }, {}, { time: 2 });
    expect(named(report())).toEqual(["time missing"]);
  });

  it("gets safe methods only, and what it teaches holds for writes", async () => {
    let tick = 0;
    const answer = (reply) => json({ time: tick++ }, 200, { etag: tick })(reply);
    const weir = await mirrored(
      { production: answer, staging: answer, baseline: answer },
      {
        host: "staging.test",
        headers: { remove: "cookie" },
        compare: { baseline: "baseline", headers: "etag" },
      },
    );
    await weir.send("/", { headers: { host: "shop.test", cookie: "a=b" } });
    for (const method of ["POST", "PUT", "DELETE"])
      await weir.send("/", { method, body: method === "DELETE" ? undefined : "{}" });
    expect(await weir.report(4)).toMatchObject({
      matched: 4,
      noise: [{ field: "header:etag" }, { field: "time" }],
    });
    expect(weir.baseline.seen.map(({ method, headers }) => [method, headers.host, headers.cookie])).toEqual([
      ["GET", "shop.test", undefined],
    ]);
  });

  it.each([
    ["unstable", 503],
    ["baseline_failed", (reply) => reply.destroy()],
  ])("makes a pair skip as %s", async (reason, baseline) => {
    const weir = await mirrored(
      { production: 200, staging: 200, baseline },
      { compare: { baseline: "baseline" } },
    );
    await weir.send();
    expect((await weir.report()).skip_reasons).toEqual({ [reason]: 1 });
  });
});

it("suggests ignoring the values that differ every time, and nothing else", async () => {
  const [{ add, report }, reply] = [bench(), noisy(3)];
  for (let n = 0; n < 9; n++) await add(reply(n), { ...reply(n), id: String(n) });
  expect(report().suggested_ignore).toEqual([]);
  for (let n = 0; n < 50; n++) await add(reply(n), { ...reply(n), id: String(n) });
  expect(report().suggested_ignore).toEqual(["request", "items[*].etag"]);
});

it("never suggests ignoring the whole body", async () => {
  const { add, report } = bench();
  for (let n = 0; n < 20; n++) await add({ 4711: n }, { 4711: n + 1 });
  expect([named(report()), report().suggested_ignore]).toEqual([["* value"], []]);
});

describe("the report's size", () => {
  it("does not grow with keys that are ids", async () => {
    const { add, report } = bench();
    for (let n = 0; n < 300; n++) {
      const orders = (total) => ({
        orders: { [n]: { total }, [`ord_${n + 1000}`]: { total }, [`u${n}@a.test`]: { total } },
      });
      await add(orders(1), orders(2));
    }
    const [{ field, count, examples }, ...others] = report().differences;
    expect([field, count, others]).toEqual(["orders.*.total", 300, []]);
    expect(examples.map(({ path }) => path)).toEqual([299, 298, 297].map((n) => `orders.${n}.total`));
  });

  it("is bounded under keys that look like names, and a regression that comes late still ranks first", async () => {
    const { add, report } = bench();
    for (let n = 0; n < 2000; n++) {
      const name = String(n).replace(/\d/g, (digit) => "abcdefghij"[digit]);
      await add({ [name]: 1, total: 1 }, { [name]: 2, total: n >= 1000 && n % 50 === 0 ? 2 : 1 });
    }
    const { differences, mismatched, forgotten_fields } = report();
    expect([differences.length, mismatched, forgotten_fields]).toEqual([200, 2000, 1801]);
    expect(differences[0]).toMatchObject({ field: "total", count: 20 });
  });
});

describe("noise in some elements of an array", () => {
  const series = (time: number, value: number) => ({ points: [1, 2, 3].map((n) => [time + n, value]) });

  it("does not excuse the elements in which the baseline agrees", async () => {
    const { add, report } = bench();
    for (let n = 0; n < 50; n++) await add(series(n, 5), series(n + 0.1, 0), series(n + 0.2, 5));
    expect(report()).toMatchObject({
      mismatched: 50,
      noise: [],
      differences: [{ field: "points[*][*]", examples: { 0: { path: "points[0][1]", staging: "0" } } }],
    });
  });

  it("is still noise when it strikes other elements on each side", async () => {
    const [{ add, report }, random] = [bench(), seeded(4)];
    const reply = () => Array.from({ length: 10 }, () => ({ cached: random() < 0.2 }));
    for (let n = 0; n < 500; n++) await add(reply(), reply(), reply());
    expect(report()).toMatchObject({ mismatched: 0, noise: [{ field: "[*].cached" }] });
  });
});
