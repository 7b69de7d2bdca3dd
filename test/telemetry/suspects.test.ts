/** The metrics that tell which endpoint, caller, host or field is in trouble. */
import { once } from "node:events";
import { request, type ServerResponse } from "node:http";
import { expect, it, onTestFinished, vi } from "vitest";
import { parseConfig } from "../../gateway/config/parse.ts";
import { MAX_FIELDS } from "../../gateway/telemetry/metrics/differences.ts";
import { Watchdog } from "../../gateway/upstream/watchdog.ts";
import { backend } from "../support/backend.ts";
import { proxyTo, sumOf } from "../support/gateway.ts";

const as = (agent, method = "GET") => ({ method, headers: { "user-agent": `${agent}/1.0` } });
const labelsOf = (text, label) => new Set(text.match(new RegExp(`(?<=[{,]${label}=")[^"]*`, "g")));

it("counts requests, failures and time by endpoint, and requests and 429s by caller", async () => {
  const app = await backend(async (reply, { url }) => {
    if (url.endsWith("/invoice")) await weir.clock.advance(60);
    reply.writeHead(url.endsWith("/invoice") ? 500 : 200).end();
  });
  const weir = await proxyTo(app, {
    route: { endpoints: ["/orders/{id}", "/orders/{id}/invoice"], rate_limit: { requests: 5, per: "1h" } },
  });
  for (const id of [1, 2, 3]) await weir.send(`/orders/${id}`, as("shop"));
  for (const id of [1, 2, 3, 4]) await weir.send(`/orders/${id}/invoice`, as("batch"));
  await weir.send("/orders/1", as("shop", "PURGE"));
  await weir.ended(8);
  const text = await weir.scrape();
  const endpoint = "/orders/{id}/invoice";
  expect(text).toContain(
    'weir_endpoint_requests_total{route="main",method="GET",endpoint="/orders/{id}",code="200"} 3',
  );
  expect(sumOf(text, "weir_endpoint_failures_total", { endpoint })).toBe(2);
  expect(sumOf(text, "weir_endpoint_failures_total", { endpoint: "/orders/{id}" })).toBe(0);
  expect(sumOf(text, "weir_endpoint_duration_seconds_sum", { endpoint })).toBe(0.12);
  expect(text).toContain('weir_caller_requests_total{route="main",caller="batch",code="429"} 2');
  expect(sumOf(text, "weir_caller_failures_total")).toBe(2);
  expect(labelsOf(text, "method")).toEqual(new Set(["GET", "(other)"]));
  for (const by of ["endpoint", "caller"]) expect(sumOf(text, `weir_${by}_requests_total`)).toBe(8);
});

it("drops the series of a name that has left its table, and counts it again when it returns", async () => {
  const weir = await proxyTo(await backend());
  let sent = 0;
  const thrice = async (word) => {
    for (const _ of [1, 2, 3]) await weir.send(`/${word}/7`, as(word));
    sent += 3;
    await weir.ended(sent);
    return weir.scrape();
  };
  expect(labelsOf(await thrice("old"), "endpoint")).toContain("/old/{id}");
  await weir.clock.advance(7 * 3_600_000);
  const later = await thrice("older");
  expect(labelsOf(later, "endpoint")).toEqual(new Set(["(other)", "/older/{id}"]));
  expect(labelsOf(later, "caller")).toEqual(new Set(["(other)", "older"]));
  expect(sumOf(await thrice("old"), "weir_caller_requests_total", { caller: "old" })).toBeGreaterThan(0);
});

it("counts each host's statuses, also those that a retry hid", async () => {
  const hosts = [await backend(503), await backend(401)];
  const weir = await proxyTo(hosts, { route: { retry: true }, upstream: { balance: "round_robin" } });
  await weir.send();
  await weir.ended();
  expect((await weir.scrape()).match(/^weir_upstream_responses_total.*/gm)).toEqual([
    `weir_upstream_responses_total{upstream="app",host="${hosts[0].address}",code="503"} 1`,
    `weir_upstream_responses_total{upstream="app",host="${hosts[1].address}",code="401"} 1`,
  ]);
});

it("tells 60 ms from 99 ms", async () => {
  const weir = await proxyTo(
    await backend((reply, { url }) => weir.clock.advance(Number(url.slice(1))).then(() => reply.end())),
  );
  for (const ms of [60, 99]) await weir.send(`/${ms}`);
  await weir.ended(2);
  const text = await weir.scrape();
  for (const name of ["request_duration", "endpoint_duration", "attempt_duration", "attempt_last_byte"]) {
    const counts = [0.05, 0.075, 0.1].map((le) => sumOf(text, `weir_${name}_seconds_bucket`, { le }));
    expect(counts, name).toEqual([0, 1, 2]);
  }
});

async function times(weir) {
  await weir.ended();
  const text = await weir.scrape();
  const phase = (phase) => sumOf(text, "weir_attempt_phase_seconds_total", { phase });
  const lastByte = (part) => sumOf(text, `weir_attempt_last_byte_seconds_${part}`);
  return {
    wait: phase("wait"),
    body: phase("body"),
    lastByte: lastByte("count") ? lastByte("sum") : undefined,
  };
}

it.each([
  ["a body that stalls", { "content-length": 2 }, 1, 3000, { body: 3, lastByte: 3.25 }],
  ["a chunked body that stalls for long", {}, 1, 20_000, { body: 20, lastByte: 20.25 }],
  ["server-sent events", { "content-type": "text/event-stream" }, 1, 3000, { body: 0, lastByte: undefined }],
  ["a long feed of an ordinary type", {}, 12, 1000, { body: 0, lastByte: undefined }],
])("times the last byte and the phases of %s", async (_, headers, pieces, gapMs, expected) => {
  let source: ServerResponse;
  const app = await backend(async (reply) => {
    await weir.clock.advance(250);
    source = reply.writeHead(200, headers);
    source.write("a");
  });
  const weir = await proxyTo(app);
  const reply = await weir.open();
  await once(reply, "data");
  for (let piece = 0; piece < pieces; piece++) {
    await weir.clock.advance(gapMs);
    source.write("b");
    await once(reply, "data");
  }
  source.end();
  expect(await times(weir)).toEqual({ wait: 0.25, ...expected });
});

it("charges the wait of a host that hangs", async () => {
  const app = await backend(() => weir.clock.advance(2000));
  const weir = await proxyTo(app, { route: { timeout: "2s" } });
  await weir.send();
  expect(await times(weir)).toEqual({ wait: 2, body: 0, lastByte: undefined });
});

it("does not charge a host for a client that uploads slowly", async () => {
  const app = await backend((reply) => weir.clock.advance(250).then(() => reply.end()));
  const weir = await proxyTo(app);
  const upload = request(weir.url, { method: "POST" }, (reply) => reply.resume());
  upload.write("a");
  await expect
    .poll(() => [...weir.running.services.records.inFlight][0]?.exchange.attempts[0]?.connectedAt)
    .toBeDefined();
  await weir.clock.advance(4000);
  upload.end("b");
  expect(await times(weir)).toEqual({ wait: 0.25, body: 0, lastByte: 0.25 });
});

it("does not charge a host for a client that reads slowly", async () => {
  const pause = vi.spyOn(Watchdog.prototype, "pause");
  onTestFinished(() => pause.mockRestore());
  const weir = await proxyTo(await backend((reply) => reply.end(Buffer.alloc(32 << 20))));
  const reply = await weir.open();
  // Once the sockets' buffers are full, one pause lasts.
  let pauses = 0;
  function standsStill() {
    const before = pauses;
    pauses = pause.mock.calls.length;
    return pauses === before && pause.mock.contexts.at(-1)?.paused;
  }
  await expect.poll(standsStill).toBe(true);
  await weir.clock.advance(4000);
  reply.resume();
  expect(await times(weir)).toEqual({ wait: 0, body: 0, lastByte: 0 });
});

it("exports an objective, and counts slow requests against exactly its latency, through reloads", async () => {
  const app = await backend((reply, { url }) =>
    weir.clock.advance(Number(url.slice(1))).then(() => reply.end()),
  );
  const weir = await proxyTo(app, { route: { objective: { success: 99.95, latency: "333ms" } } });
  const series = async () => (await weir.scrape()).match(/^weir_(objective|slow).*/gm);
  const reload = (objective) =>
    weir.running.apply({ ...weir.running.config, routes: [{ ...weir.running.config.routes[0], objective }] });
  expect(await weir.metric("weir_slow_requests_total")).toBe(0);
  for (const ms of [333, 334]) await weir.send(`/${ms}`);
  await weir.ended(2);
  expect(await series()).toEqual([
    'weir_objective_success_ratio{route="main"} 0.9995',
    'weir_objective_latency_seconds{route="main"} 0.333',
    'weir_objective_latency_ratio{route="main"} 0.99',
    'weir_slow_requests_total{route="main"} 1',
  ]);
  await reload({ latency: 10, latency_percent: 99 });
  await weir.send("/11");
  await weir.ended(3);
  expect(await weir.metric("weir_slow_requests_total")).toBe(2);
  await reload(undefined);
  expect(await series()).toBeNull();
});

it.each([
  [{ success: 100 }, "below 100"],
  [{ latency_percent: 95 }, "needs success or latency"],
  [{ success: 99.9, latency_percent: 95 }, "does nothing without latency"],
])("refuses the objective %j", (objective, message) => {
  expect(() => parseConfig({ routes: [{ respond: {}, objective }] })).toThrow(message);
});

async function compare(ours, theirs) {
  const json = (value) => backend((reply) => reply.end(JSON.stringify(value)));
  const weir = await proxyTo(await json(ours), {
    upstreams: { staging: { hosts: (await json(theirs)).address } },
    route: { mirror: { upstream: "staging", compare: true } },
  });
  for (const _ of [1, 2, 3, 4]) await weir.send();
  await expect.poll(() => weir.metric("weir_mirror_comparisons_total", { result: "mismatch" })).toBe(4);
  return weir;
}

it("names a differing field once it recurs, and never one that may be a secret", async () => {
  const weir = await compare(
    { items: [{ price: 1 }], sessions: { hunter: 1 }, xKqZpLmWvBtRyNcJhGdF: 1, 'a"b': 1 },
    { items: [{ price: "1" }], sessions: {} },
  );
  const text = await weir.scrape();
  expect(labelsOf(text, "field")).toEqual(new Set(["(other)", "items[*].price"]));
  expect(sumOf(text, "weir_mirror_differences_total", { field: "items[*].price", kind: "type" })).toBe(2);
  expect(sumOf(text, "weir_mirror_differences_total", { kind: "missing" })).toBe(12);
  await weir.clock.advance(3_600_001);
  expect(labelsOf(await weir.scrape(), "field")).toEqual(new Set(["(other)"]));
});

it("bounds a route's differing fields", async () => {
  const wide = (value) => {
    const section = (inner) => Object.fromEntries([..."ghijklmn"].map((key) => [key, inner]));
    return section(section(value));
  };
  const weir = await compare(wide(1), wide(2));
  expect(labelsOf(await weir.scrape(), "field").size).toBe(MAX_FIELDS.route + 1);
});
