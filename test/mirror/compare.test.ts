import { brotliCompressSync, deflateRawSync, deflateSync, gzipSync } from "node:zlib";
import { describe, expect, it } from "vitest";
import { parseConfig } from "../../gateway/config/parse.ts";
import { send } from "../support/client.ts";
import { JSON_TYPE, json, mirrored, named } from "./support.ts";

const ORDER =
  '{"id":9007199254740993,"total":12.5,"note":"gift","buyer":{"name":"Ann"},"items":[{"sku":"a"},{"sku":"b"}]}';
const edited = (from, to) => json(ORDER.replace(from, to));
const packed = (encoding, bytes) => json(bytes, 200, { "content-encoding": encoding });

async function compared(production, staging, compare = {}, request = {}) {
  const weir = await mirrored({ production, staging }, { compare });
  await weir.send("/", request).catch(() => "cut");
  const report = await weir.report();
  await expect.poll(() => weir.metric("weir_held_bytes")).toBe(0);
  return report;
}

describe("a planted regression", () => {
  it.each([
    ["status value", "200", "500", json("{}", 500)],
    [
      "header:content-type value",
      "application/json",
      "text/plain",
      json(ORDER, 200, { "content-type": "text/plain" }),
    ],
    ["buyer.name missing", '"Ann"', null, edited('"name":"Ann"', "")],
    ["debug added", null, "true", edited("{", '{"debug":true,')],
    ["total type", "12.5", '"12.5"', edited("12.5", '"12.5"')],
    ["note type", '"gift"', "null", edited('"gift"', "null")],
    ["total value", "12.5", "1250", edited("12.5", "1250")],
    ["id value", "9007199254740993", "9007199254740992", edited("993", "992")],
    ["items[*] missing", '{"sku":"b"}', null, edited(',{"sku":"b"}', "")],
    ["items[*].sku value", '"a"', '"b"', edited('"a"},{"sku":"b"', '"b"},{"sku":"a"')],
    ["buyer.name value", '"Ann"', '"Änn"', packed("gzip", gzipSync(ORDER.replace("Ann", "Änn")))],
    ["body type", expect.stringContaining("107 bytes"), "0 bytes", json("")],
  ])("is named: %s", async (name, production, staging, answer) => {
    const report = await compared(json(ORDER), answer);
    expect(named(report)).toEqual([name]);
    expect(report).toMatchObject({ mismatched: 1, differences: [{ examples: [{ production, staging }] }] });
  });

  it("in text is shown where it begins", async () => {
    const page = (word) => (reply) => reply.end(`${"<p>line</p>".repeat(1000)}<b>${word}</b>`);
    const [{ field, examples }] = (await compared(page("open"), page("closed"))).differences;
    expect(field).toBe("body");
    expect(examples[0].staging).toMatch(/^11013 bytes, differing from byte 11003: ".*<b>closed<\/b>"$/);
  });
});

describe("replies match", () => {
  const reordered = ORDER.replace('"total":12.5,"note":"gift"', '"note": "gift", "total": 12.50');

  it.each([
    ["gzip", gzipSync(reordered)],
    ["br", brotliCompressSync(reordered)],
    ["deflate", deflateSync(reordered)],
    ["deflate", deflateRawSync(reordered)],
    ["gzip, br", brotliCompressSync(gzipSync(reordered))],
  ])("across key order and %s", async (encoding, bytes) => {
    expect(await compared(json(ORDER), packed(encoding, bytes))).toMatchObject({ matched: 1 });
  });

  it("to HEAD, with an encoding and no body", async () => {
    expect(await compared(json(ORDER), packed("gzip", "x"), {}, { method: "HEAD" })).toMatchObject({
      matched: 1,
    });
  });

  it("whatever the route then does to production's headers", async () => {
    const route = { response_headers: { set: { "content-type": "text/plain" } } };
    const weir = await mirrored(
      { production: json(ORDER), staging: json(ORDER) },
      { compare: true },
      { route },
    );
    await weir.send();
    expect(await weir.report()).toMatchObject({ matched: 1 });
  });
});

it("a cache miss is compared, and a hit is not copied", async () => {
  const route = { cache: { ttl: "10s" } };
  const weir = await mirrored(
    { production: json(ORDER), staging: edited("gift", "none") },
    { compare: true },
    { route },
  );
  expect([(await weir.send()).text, (await weir.send()).text]).toEqual([ORDER, ORDER]);
  expect((await weir.ended(2)).cache).toBe("hit");
  expect(named(await weir.report())).toEqual(["note value"]);
  expect(weir.staging.seen).toHaveLength(1);
});

describe("a pair is skipped, never matched", () => {
  const cut = (reply) =>
    reply.writeHead(200, { ...JSON_TYPE, "content-length": 100 }).write("{", () => reply.destroy());
  const big = json(`"${"x".repeat(300_000)}"`);
  const bomb = packed("gzip", gzipSync(Buffer.alloc(20_000_000)));
  const deep = (leaf) => json(`${"[".repeat(65)}${leaf}${"]".repeat(65)}`);
  const events = (reply) => reply.writeHead(200, { "content-type": "text/event-stream" }).end("data: 1\n\n");

  it.each([
    ["too_large", big, big],
    ["too_large", bomb, bomb],
    ["too_deep", deep(1), deep(2)],
    ["stream", events, events],
    ["cut", cut, json(ORDER)],
    ["staging_failed", json(ORDER), cut],
    ["staging_failed", json(ORDER), packed("gzip", gzipSync(ORDER).subarray(0, 40))],
    ["staging_failed", json(ORDER), (reply) => reply.destroy()],
    ["production_failed", (reply) => reply.destroy(), 502],
    ["unknown_encoding", packed("lzma", "x"), packed("lzma", "x")],
    ["staging_unreadable", json(ORDER), big],
    ["too_large", big, json(ORDER)],
  ])("as %s (case %#)", async (reason, production, staging) => {
    const report = await compared(production, staging, { max_body: "100KB" });
    expect([report.compared, report.skip_reasons]).toEqual([0, { [reason]: 1 }]);
  });

  it("when one side says 304 to a conditional request", async () => {
    const weir = await mirrored({ production: 304, staging: 200 }, { compare: true });
    await weir.send("/", { headers: { "if-none-match": '"v1"' } });
    expect((await weir.report()).skip_reasons).toEqual({ not_modified: 1 });
  });

  it("when a fallback stood in for production", async () => {
    const route = { fallback: { respond: { json: [] } } };
    const weir = await mirrored({ production: 503, staging: json([]) }, { compare: true }, { route });
    expect((await weir.send()).text).toBe("[]");
    expect(await weir.report()).toMatchObject({
      skip_reasons: { production_failed: 1 },
      production: { errors: 1 },
    });
  });

  it("when a reply never ends, which the client goes on reading", async () => {
    const replies = [];
    const endless = (reply) => replies.push(reply) && reply.write("tick");
    const weir = await mirrored({ production: endless, staging: endless }, { compare: true, timeout: "5s" });
    const stream = await weir.open();
    await expect.poll(() => weir.metric("weir_held_bytes")).toBeGreaterThan(500);
    await weir.clock.advance(5000);
    expect(await weir.report()).toMatchObject({ skip_reasons: { stream: 1 }, staging: { errors: 0 } });
    for (const reply of replies) reply.end("tock");
    expect((await stream.toArray()).join("")).toBe("ticktock");
  });

  it("when holding it would take production's half of the heldBytes", async () => {
    const weir = await mirrored(
      { production: big, staging: big },
      { compare: true },
      { limits: { max_held_bytes: "500KB" } },
    );
    expect((await weir.send()).body).toHaveLength(300_002);
    expect((await weir.report()).skip_reasons).toEqual({ busy: 1 });
    expect(await weir.metric("weir_held_bytes")).toBe(0);
  });
});

describe("the report", () => {
  it("sets staging's latency and errors beside production's, as the metrics do", async () => {
    const waiting = [];
    const weir = await mirrored(
      { production: 200, staging: (reply) => waiting.push(reply) },
      { compare: true },
    );
    expect(await weir.metric("weir_mirror_comparisons_total", { result: "mismatch" })).toBe(0);
    for (const [n, status] of [200, 500].entries()) {
      await weir.send();
      await expect.poll(() => waiting.length).toBe(n + 1);
      await weir.clock.advance(40 * (n + 1));
      waiting[n].writeHead(status).end("status 200");
      await weir.report(n + 1);
    }
    expect(await weir.report(2)).toMatchObject({
      mismatch_percent: 50,
      production: { replies: 2, errors: 0, p50_ms: 0, p99_ms: 0 },
      staging: { replies: 2, error_percent: 50, p50_ms: 40, p99_ms: 80 },
    });
    expect(await weir.metric("weir_mirror_comparisons_total", { route: "main", result: "match" })).toBe(1);
    expect(await weir.metric("weir_mirror_replies_total", { side: "staging", result: "error" })).toBe(1);
    expect(await weir.metric("weir_mirror_duration_seconds_sum", { side: "staging" })).toBeCloseTo(0.12);
  });

  it("starts afresh at a reset, without the pairs that were under way", async () => {
    const waiting = [];
    const staging = (reply, _, nth) => (nth === 2 ? waiting.push(reply) : reply.end("other"));
    const weir = await mirrored({ production: 200, staging }, { compare: true });
    await weir.send();
    await weir.report();
    await weir.send();
    await expect.poll(() => waiting.length).toBe(1);
    expect((await send(weir.adminUrl, "/api/mirrors/reset?route=mian", { method: "POST" })).status).toBe(404);
    expect((await send(weir.adminUrl, "/api/mirrors/reset?route=main", { method: "POST" })).status).toBe(200);
    waiting[0].end("other");
    await expect.poll(() => weir.metric("weir_mirror_comparisons_total")).toBe(2);
    expect(await weir.report(0)).toMatchObject({ differences: [] });
  });

  it("lasts through a reload until its compare changes, and goes with its route", async () => {
    const weir = await mirrored({ production: 200, staging: 500 }, { compare: true });
    const reload = (name, keys) =>
      weir.running.apply(
        parseConfig({
          listen: "127.0.0.1:0",
          admin: "127.0.0.1:0",
          upstreams: { app: { hosts: weir.production.address }, staging: { hosts: weir.staging.address } },
          routes: { name, upstream: "app", mirror: { upstream: "staging", ...keys } },
        }),
      );
    await weir.send();
    await weir.report(1);
    await reload("main", { compare: true, percent: 50 });
    await weir.send();
    expect(await weir.report(2)).toMatchObject({ mismatched: 2 });
    await reload("main", { compare: { ignore: "time" } });
    await weir.report(0);
    await reload("other", {});
    expect((await send(weir.adminUrl, "/api/mirrors")).text).toBe('{"mirrors":[]}');
    expect(await weir.metric("weir_mirror_comparisons_total")).toBeUndefined();
  });
});

it.each([
  [{ compare: { ignore: "items[" } }, "expected a path such as"],
  [{ compare: { tolerance: { total: "-1" } } }, "expected a tolerance such as"],
  [{ compare: { tolerance: { "a..b": 1 } } }, "expected a path such as"],
  [{ compare: { baseline: "ap" } }, 'no upstream is named "ap"'],
  [{ compare: { max_body: "1GiB" } }, "at most 16MiB"],
  [{ upstream: undefined }, 'needs "upstream" or "upstream_header"'],
  [{ upstream: undefined, upstream_header: "x-to", compare: true }, "a report is about one upstream"],
  [{ host: "a", host_suffix: "-b" }, "give only one of"],
])("the config %j is refused", (keys, message) => {
  const routes = { upstream: "app", mirror: { upstream: "app", ...keys } };
  expect(() => parseConfig({ upstreams: { app: { hosts: "127.0.0.1:1" } }, routes })).toThrow(message);
});
