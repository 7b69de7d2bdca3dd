import fc from "fast-check";
import { afterEach, beforeEach, expect, it, vi } from "vitest";
import { traceIdOf } from "../../gateway/core/trace-context.ts";
import { rejectedSpans } from "../../gateway/telemetry/traces/partial-success.ts";
import { backend } from "../support/backend.ts";
import { send } from "../support/client.ts";
import { collector } from "../support/collector.ts";
import { proxyTo } from "../support/gateway.ts";

const [INTERNAL, SERVER, CLIENT] = [1, 2, 3];
const ERROR = 2;
const TRACE = "0af7651916cd43dd8448eb211c80319c";
const parent = (flags: string) => ({
  headers: { traceparent: `00-${TRACE}-b7ad6b7169203331-${flags}`, tracestate: "a=b" },
});
const byPath = () => backend((reply, { url }) => reply.writeHead(url.startsWith("/fail") ? 500 : 200).end());

beforeEach(() => void vi.stubEnv("OTEL_BSP_SCHEDULE_DELAY", "10"));
afterEach(() => void vi.unstubAllEnvs());

it("writes a server span, a client span per attempt and a span for the copy, and tells each upstream its parent", async () => {
  const [otlp, bad, good, staging] = [
    await collector(),
    await backend(503),
    await backend(),
    await backend(),
  ];
  const weir = await proxyTo([bad, good], {
    upstream: { outlier: { consecutive_5xx: 1 } },
    upstreams: { staging: { hosts: staging.address } },
    route: { retry: true, mirror: "staging" },
    tracing: { endpoint: otlp.endpoint },
  });
  await weir.send("/orders?page=2", parent("01"));
  await expect.poll(otlp.spans).toHaveLength(5);
  const spans = otlp.spans();
  expect(otlp.seen[0]?.url).toBe("/v1/traces");
  expect(new Set(spans.map(({ traceId }) => traceId))).toEqual(new Set([TRACE]));

  const server = spans.find(({ kind }) => kind === SERVER);
  expect(server).toMatchObject({
    name: "GET main",
    parentSpanId: "b7ad6b7169203331",
    status: { code: 0 },
    events: ["host ejected", "retried"],
    resource: { "service.name": "weir" },
    attributes: {
      "http.request.method": "GET",
      "url.path": "/orders",
      "url.query": "page=2",
      "url.scheme": "http",
      "http.route": "main",
      "http.response.status_code": 200,
    },
    startTimeUnixNano: `${weir.clock.wall()}000000`,
  });
  const mirror = spans.find(({ kind }) => kind === INTERNAL);
  expect(mirror).toMatchObject({ name: "mirror staging", parentSpanId: server.spanId });

  const attemptAt = (host: typeof good) => {
    const span = spans.find(
      ({ kind, attributes }) => kind === CLIENT && attributes["server.port"] === host.port,
    );
    expect(host.seen[0]?.headers).toMatchObject({
      traceparent: `00-${TRACE}-${span.spanId}-01`,
      tracestate: "a=b",
    });
    return span;
  };
  expect(attemptAt(bad)).toMatchObject({
    parentSpanId: server.spanId,
    status: { code: ERROR },
    attributes: { "error.type": "503" },
  });
  expect(attemptAt(good).attributes).toMatchObject({
    "http.request.resend_count": 1,
    "url.full": `http://${good.address}/orders?page=2`,
  });
  expect(attemptAt(staging).parentSpanId).toBe(mirror.spanId);
});

it("keeps failed and slow requests that were not sampled, up to the rate, and only those become exemplars", async () => {
  const otlp = await collector();
  const app = await backend(async (reply, { url }) => {
    if (url === "/slow") await weir.clock.advance(1000);
    reply.writeHead(url.startsWith("/fail") ? 500 : 200).end();
  });
  const weir = await proxyTo(app, {
    tracing: { endpoint: otlp.endpoint, sample_percent: 0, keep_per_second: 2 },
  });
  for (const path of ["/fine", "/fail1", "/fail2", "/fail3", "/slow", "/fine"]) await weir.send(path);
  const servers = () => otlp.spans().filter(({ kind }) => kind === SERVER);
  await expect
    .poll(() => servers().map(({ attributes }) => [attributes["url.path"], attributes["weir.kept"]]))
    .toEqual([
      ["/fail1", "failed"],
      ["/fail2", "failed"],
      ["/slow", "slow"],
    ]);
  expect(app.seen[0]?.headers.traceparent).toMatch(/-00$/);
  expect(await weir.metric("weir_traces_total", { decision: "over_rate" })).toBe(1);

  const { text } = await send(weir.adminUrl, "/metrics", {
    headers: { accept: "application/openmetrics-text; version=1.0.0" },
  });
  const named = new Set([...text.matchAll(/trace_id="(\w+)"/g)].map(([, id]) => id));
  expect(named).toEqual(
    new Set(
      servers()
        .slice(1)
        .map(({ traceId }) => traceId),
    ),
  );
});

it("gives an event no status if its attempt had none", async () => {
  const otlp = await collector();
  const weir = await proxyTo(await backend((reply) => reply.destroy()), {
    route: { retry: true },
    tracing: { endpoint: otlp.endpoint },
  });
  await weir.send("/", { method: "POST", ...parent("01") });
  await weir.running.close();
  const [server] = JSON.parse(String(otlp.seen[0].body)).resourceSpans[0].scopeSpans[0].spans;
  expect(server.events.map(({ name, attributes }) => [name, attributes.map(({ key }) => key)])).toEqual([
    ["not retried", ["weir.host", "weir.cause", "weir.reason"]],
  ]);
});

it("always keeps the request that ejected a host", async () => {
  const otlp = await collector();
  const weir = await proxyTo(await byPath(), {
    upstream: { outlier: { consecutive_5xx: 2, max_ejection_percent: 100 } },
    tracing: { endpoint: otlp.endpoint, sample_percent: 0, keep_per_second: 0 },
  });
  for (const path of ["/fail1", "/fail2", "/fail3"]) await weir.send(path);
  await weir.running.close();
  expect(otlp.spans().filter(({ kind }) => kind === SERVER)).toMatchObject([
    { attributes: { "url.path": "/fail2" }, status: { code: ERROR } },
  ]);
});

it("says in the span that a request was limited, or that the budget was spent", async () => {
  const otlp = await collector();
  const weir = await proxyTo(await backend(503), {
    upstream: { retry_budget: { percent: 0, floor: 0 } },
    route: { retry: true, rate_limit: { requests: 1, per: "1h" } },
    tracing: { endpoint: otlp.endpoint, sample_percent: 100 },
  });
  await weir.send();
  await weir.send();
  await expect
    .poll(() => otlp.spans().flatMap(({ kind, events }) => (kind === SERVER ? events : [])))
    .toEqual(["retry budget spent", "limited"]);
});

it.each(["nonsense", `00-${"0".repeat(32)}-b7ad6b7169203331-01`, `ff-${TRACE}-b7ad6b7169203331-01`])(
  "starts a new trace in place of %s",
  async (traceparent) => {
    const app = await byPath();
    await (
      await proxyTo(app, { tracing: { endpoint: (await collector()).endpoint, sample_percent: 100 } })
    ).send("/", {
      headers: { traceparent, tracestate: "a=b" },
    });
    expect(app.seen[0]?.headers.traceparent).toMatch(/^00-(?!0{32}|0af76519)[\da-f]{32}-[\da-f]{16}-01$/);
    expect(app.seen[0]?.headers.tracestate).toBeUndefined();
  },
);

it("leaves the context alone while tracing is off, and still logs its id", async () => {
  const app = await byPath();
  const weir = await proxyTo(app);
  await weir.send("/", parent("01"));
  expect(app.seen[0]?.headers).toMatchObject(parent("01").headers);
  await expect.poll(() => weir.logs.at(-1)?.trace_id).toBe(TRACE);
});

it.each([
  [`01-${TRACE}-b7ad6b7169203331-01-more`, TRACE],
  [`00-${TRACE}-b7ad6b7169203331-01-more`, undefined],
  [`00-${"0".repeat(32)}-b7ad6b7169203331-01`, undefined],
])("takes from %s the id %s while tracing is off", (traceparent, id) => {
  expect(traceIdOf({ trace: undefined, headers: ["Traceparent", traceparent] })).toBe(id);
});

it("is set up by the standard variables alone", async () => {
  const otlp = await collector();
  vi.stubEnv("OTEL_EXPORTER_OTLP_ENDPOINT", `${otlp.endpoint}/otlp`);
  vi.stubEnv("OTEL_EXPORTER_OTLP_HEADERS", "x-tenant=blue");
  vi.stubEnv("OTEL_SERVICE_NAME", "edge");
  vi.stubEnv("OTEL_RESOURCE_ATTRIBUTES", "deployment.environment.name=test");
  vi.stubEnv("OTEL_TRACES_SAMPLER", "always_on");
  await (await proxyTo(await byPath())).send("/", parent("00"));
  await expect
    .poll(() => otlp.spans()[0]?.resource)
    .toMatchObject({ "service.name": "edge", "deployment.environment.name": "test" });
  expect(otlp.seen[0]).toMatchObject({ url: "/otlp/v1/traces", headers: { "x-tenant": "blue" } });
});

it("exports protobuf when asked", async () => {
  const otlp = await backend((reply) => reply.end());
  vi.stubEnv("OTEL_EXPORTER_OTLP_PROTOCOL", "http/protobuf");
  await (await proxyTo(await byPath(), { tracing: { endpoint: `http://${otlp.address}/v1/traces` } })).send(
    "/",
    parent("01"),
  );
  await expect
    .poll(() => otlp.seen[0])
    .toMatchObject({ url: "/v1/traces", headers: { "content-type": "application/x-protobuf" } });
  expect(otlp.seen[0]?.body.includes(Buffer.from(TRACE, "hex"))).toBe(true);
});

it.each([
  ["OTEL_SDK_DISABLED", "true"],
  ["OTEL_SDK_DISABLED", "TRUE"],
  ["OTEL_TRACES_EXPORTER", "none"],
  ["OTEL_TRACES_EXPORTER", "NONE"],
])("is turned off by %s=%s", async (name, value) => {
  vi.stubEnv(name, value);
  const app = await byPath();
  await (await proxyTo(app, { tracing: { endpoint: (await collector()).endpoint } })).send();
  expect(app.seen[0]?.headers.traceparent).toBeUndefined();
});

it("serves on while the collector hangs, and counts the spans that found no room", async () => {
  vi.stubEnv("OTEL_BSP_MAX_QUEUE_SIZE", "10");
  vi.stubEnv("OTEL_EXPORTER_OTLP_TIMEOUT", "50000");
  const hung = await backend(() => {});
  const weir = await proxyTo(await byPath(), {
    tracing: { endpoint: `http://${hung.address}`, sample_percent: 100 },
  });
  await weir.send();
  await expect.poll(() => hung.seen).toHaveLength(1);
  for (let sent = 0; sent < 25; sent++) expect((await weir.send()).status).toBe(200);
  await expect.poll(() => weir.metric("weir_telemetry_dropped_total", { signal: "spans" })).toBe(40);
});

it("counts what a collector refuses, and makes no exemplars meanwhile", async () => {
  const weir = await proxyTo(await byPath(), {
    tracing: { endpoint: `http://${(await backend(500)).address}`, sample_percent: 100 },
  });
  await weir.send();
  await expect.poll(() => weir.metric("weir_telemetry_dropped_total", { signal: "spans" })).toBe(2);
  await weir.send();
  expect((await weir.ended(2)).trace?.exported).toBe(false);
});

it("sends the login in the collector's URL, and logs why spans were lost", async () => {
  const otlp = await backend(401);
  const weir = await proxyTo(await backend(), { tracing: { endpoint: `http://me:hunter2@${otlp.address}` } });
  await weir.send("/", parent("01"));
  await expect.poll(() => otlp.seen[0]?.headers.authorization).toBe(`Basic ${btoa("me:hunter2")}`);
  await expect
    .poll(() => weir.logs)
    .toContainEqual(
      expect.objectContaining({ event: "export_failed", signal: "spans", error: "status 401" }),
    );
  expect(JSON.stringify(weir.logs)).not.toContain("hunter2");
});

it.each([
  ["http/json", '{"partialSuccess":{"rejectedSpans":"2","errorMessage":"hunter2"}}', 2],
  ["http/json", '{"partialSuccess":{"rejectedSpans":1}}', 1],
  ["http/json", '{"partialSuccess":{"errorMessage":"only advice"}}', 0],
  ["http/protobuf", "\x0a\x0b\x08\x02\x12\x07hunter2", 2],
  ["http/protobuf", "\x0a\x0b\x12\x07hunter2\x08\x01", 1],
  ["http/protobuf", "\x0a\x00", 0],
])("counts and logs the spans that a partial success rejects: %s %j", async (protocol, body, rejected) => {
  vi.stubEnv("OTEL_EXPORTER_OTLP_PROTOCOL", protocol);
  const otlp = await backend((reply) => reply.end(body));
  const config = { tracing: { endpoint: `http://${otlp.address}` } };
  const [weir, idle] = [await proxyTo(await backend(), config), await proxyTo("127.0.0.1:1", config)];
  await weir.send("/", parent("01"));
  await weir.running.close();
  expect(otlp.seen).toHaveLength(1);
  expect(weir.running.telemetry.tracing.losses.spans).toBe(rejected);
  expect(weir.logs.filter(({ event }) => event === "export_failed")).toMatchObject(
    rejected === 0 ? [] : [{ level: "warn", signal: "spans", error: `it rejected ${rejected} of a batch` }],
  );
  expect(JSON.stringify(weir.logs)).not.toContain("hunter2");
  expect(await idle.metric("weir_telemetry_dropped_total", { signal: "spans" })).toBe(0);
});

it("reads a whole count, or none, from whatever a collector replies", () => {
  expect(rejectedSpans(Buffer.from("0a0308ac02", "hex"), true)).toBe(300);
  const byte = fc.constantFrom(0, 1, 2, 8, 10, 18, 0x7f, 0x80, 0xff);
  fc.assert(
    fc.property(fc.array(byte, { maxLength: 30 }), fc.boolean(), (bytes, protobuf) => {
      const spans = rejectedSpans(Buffer.from(bytes), protobuf);
      return Number.isSafeInteger(spans) && spans >= 0;
    }),
    { seed: 1, numRuns: 1000 },
  );
});
