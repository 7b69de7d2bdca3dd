/** The standard `OTEL_*` variables: sampling, propagation, and values that weir cannot use. */
import { execFile } from "node:child_process";
import { createHash } from "node:crypto";
import { promisify } from "node:util";
import { afterEach, expect, it, vi } from "vitest";
import { backend } from "../support/backend.ts";
import { collector } from "../support/collector.ts";
import { proxyTo } from "../support/gateway.ts";

const TRACE = "0af7651916cd43dd8448eb211c80319c";
const CALLER = "b7ad6b7169203331";
const traceparent = (flags: string, trace = TRACE) => ({ traceparent: `00-${trace}-${CALLER}-${flags}` });

afterEach(() => void vi.unstubAllEnvs());

async function gatewayWith(variables: Record<string, string>) {
  const [otlp, app] = [await collector(), await backend()];
  for (const [name, value] of Object.entries({ EXPORTER_OTLP_ENDPOINT: otlp.endpoint, ...variables }))
    vi.stubEnv(`OTEL_${name}`, value.replace("COLLECTOR", otlp.address));
  const weir = await proxyTo(app);
  /** What the upstream gets for a request with these headers. */
  async function forward(headers = {}) {
    await weir.send("/", { headers });
    return app.seen.at(-1).headers;
  }
  return { weir, otlp, forward };
}

it.each([
  ["TRACES_SAMPLER", "parentbased_jaeger_remote"],
  ["TRACES_EXPORTER", "zipkin"],
  ["EXPORTER_OTLP_PROTOCOL", "grpc"],
  ["EXPORTER_OTLP_TRACES_COMPRESSION", "zstd"],
  ["PROPAGATORS", "xray"],
  ["SDK_DISABLED", "yes"],
  ["BSP_MAX_QUEUE_SIZE", "-1"],
  ["BSP_SCHEDULE_DELAY", "5s"],
  ["BSP_MAX_EXPORT_BATCH_SIZE", "0"],
  ["BSP_EXPORT_TIMEOUT", "-1"],
  ["EXPORTER_OTLP_TIMEOUT", "5s"],
  ["EXPORTER_OTLP_TRACES_TIMEOUT", "1e12"],
])("warns of OTEL_%s=%s, and takes the default", async (name, value) => {
  const { weir, otlp, forward } = await gatewayWith({ [name]: value });
  expect((await forward(traceparent("00"))).traceparent).toMatch(/-00$/);
  expect((await forward(traceparent("01"))).traceparent).toMatch(/-01$/);
  await weir.running.close();
  expect(otlp.spans()).toHaveLength(2);
  expect(weir.logs.filter(({ level }) => level === "warn")).toMatchObject([
    { event: "variable_ignored", name: `OTEL_${name}`, msg: expect.stringContaining(`"${value}"`) },
  ]);
});

it("warns of a ratio that is none, and samples all, as if it were unset", async () => {
  const { weir, forward } = await gatewayWith({ TRACES_SAMPLER: "traceidratio", TRACES_SAMPLER_ARG: "10%" });
  expect((await forward()).traceparent).toMatch(/-01$/);
  expect(weir.eventsOf("variable_ignored")).toMatchObject([{ name: "OTEL_TRACES_SAMPLER_ARG" }]);
});

it("exports batches of the size that is given", async () => {
  const { weir, otlp, forward } = await gatewayWith({ BSP_MAX_EXPORT_BATCH_SIZE: "1" });
  await forward(traceparent("01"));
  await weir.running.close();
  expect(otlp.spans()).toHaveLength(2);
  expect(otlp.seen).toHaveLength(2);
});

it("takes values in any letter case", async () => {
  const { weir, otlp, forward } = await gatewayWith({
    TRACES_EXPORTER: "OTLP",
    TRACES_SAMPLER: "Always_On",
    PROPAGATORS: "B3, Baggage",
    EXPORTER_OTLP_PROTOCOL: "HTTP/Protobuf",
    EXPORTER_OTLP_COMPRESSION: "GZIP",
  });
  expect((await forward()).b3).toMatch(/-1$/);
  await weir.running.close();
  expect(otlp.seen[0].headers).toMatchObject({
    "content-type": "application/x-protobuf",
    "content-encoding": "gzip",
  });
  expect(weir.eventsOf("variable_ignored")).toEqual([]);
});

it.each([
  ["EXPORTER_OTLP_ENDPOINT", "COLLECTOR"],
  ["EXPORTER_OTLP_ENDPOINT", "me:hunter2@COLLECTOR"],
  ["EXPORTER_OTLP_ENDPOINT", "grpc://COLLECTOR"],
  ["EXPORTER_OTLP_ENDPOINT", "http://"],
  ["EXPORTER_OTLP_TRACES_ENDPOINT", "COLLECTOR/v1/traces"],
])("warns of OTEL_%s=%s, and traces nothing", async (name, value) => {
  const { weir, otlp, forward } = await gatewayWith({ [name]: value, TRACES_EXPORTER: "otlp" });
  expect((await forward()).traceparent).toBeUndefined();
  await weir.running.close();
  expect(otlp.seen).toEqual([]);
  expect(weir.logs[0]).toMatchObject({ level: "warn", msg: expect.stringContaining(`OTEL_${name}`) });
  expect(JSON.stringify(weir.logs)).not.toContain("hunter2");
});

it("samples by the trace id, so that replicas agree", async () => {
  const ids = Array.from({ length: 40 }, (_, n) => createHash("md5").update(String(n)).digest("hex"));
  async function sampledAt(ratio: string) {
    const { forward } = await gatewayWith({ TRACES_SAMPLER: "traceidratio", TRACES_SAMPLER_ARG: ratio });
    const sampled: string[] = [];
    for (const id of ids)
      if (String((await forward(traceparent("00", id))).traceparent).endsWith("-01")) sampled.push(id);
    return sampled;
  }
  const half = await sampledAt("0.5");
  expect(half.length).toBeGreaterThan(10);
  expect(half.length).toBeLessThan(30);
  expect(await sampledAt("0.5")).toEqual(half);
  expect(half).toEqual(expect.arrayContaining(await sampledAt("0.2")));
});

it.each([
  ["02", "02"],
  ["03", "03"],
  ["ff", "03"],
])("keeps the random flag, and no unknown one: %s goes on as %s", async (given, sent) => {
  const { forward } = await gatewayWith({});
  expect((await forward(traceparent(given))).traceparent).toMatch(
    new RegExp(`^00-${TRACE}-\\w{16}-${sent}$`),
  );
});

it.each([
  ["b3", { b3: `${TRACE}-${CALLER}-1` }, { b3: `${TRACE}-SPAN-1` }],
  ["b3", { b3: `${TRACE}-${CALLER}-d` }, { b3: `${TRACE}-SPAN-d` }],
  [
    "b3multi",
    {
      "x-b3-traceid": TRACE,
      "x-b3-spanid": CALLER,
      "x-b3-parentspanid": "1".repeat(16),
      "x-b3-sampled": "1",
    },
    { "x-b3-traceid": TRACE, "x-b3-spanid": "SPAN", "x-b3-sampled": "1" },
  ],
  [
    "b3multi",
    { b3: `${TRACE}-${CALLER}-1` },
    { "x-b3-traceid": TRACE, "x-b3-spanid": "SPAN", "x-b3-sampled": "1" },
  ],
  ["jaeger", { "uber-trace-id": `${TRACE}:${CALLER}:0:1` }, { "uber-trace-id": `${TRACE}:SPAN:0:01` }],
  ["tracecontext,b3", traceparent("01"), { traceparent: `00-${TRACE}-SPAN-01`, b3: `${TRACE}-SPAN-1` }],
])("continues a trace with OTEL_PROPAGATORS=%s from %j", async (PROPAGATORS, given, expected) => {
  const { weir, otlp, forward } = await gatewayWith({ PROPAGATORS });
  const passing = { baggage: "a=1; b, c=%20", tracestate: "a=b, Not=valid" };
  const sent = await forward({ ...given, ...passing });
  await weir.running.close();
  const [server, client] = otlp.spans();
  expect(server).toMatchObject({ traceId: TRACE, parentSpanId: CALLER });
  const context = Object.entries(sent)
    .filter(([name]) => /trace|b3|baggage/.test(name))
    .map(([name, value]) => [name, String(value).replace(client.spanId, "SPAN")]);
  expect(Object.fromEntries(context)).toEqual({ ...expected, ...passing });
});

it("starts a new trace in place of ids that a propagator lets through unchecked", async () => {
  const { forward } = await gatewayWith({ PROPAGATORS: "jaeger", TRACES_SAMPLER: "parentbased_always_off" });
  expect((await forward({ "uber-trace-id": 'a"b:c:0:1' }))["uber-trace-id"]).toMatch(/^\w{32}:\w{16}:0:00$/);
});

it("neither reads nor changes the context with OTEL_PROPAGATORS=none", async () => {
  const { weir, forward } = await gatewayWith({ PROPAGATORS: "none" });
  const headers = { ...traceparent("01"), tracestate: "a=b" };
  expect(await forward(headers)).toMatchObject(headers);
  expect((await weir.ended()).trace.parentSpanId).toBeUndefined();
});

/** Prints whether the SDK is loaded: with tracing off, and then with it on. */
const LOADS = `
import { createRequire } from "node:module";
import { startGateway } from "./gateway/index.ts";
const loaded = () => Object.keys(createRequire(process.cwd() + "/").cache).some((file) => /@opentelemetry.(?!api\\/)/.test(file));
const config = { listen: "127.0.0.1:0", admin: "127.0.0.1:0", log_level: "off", access_log: false, routes: [{ respond: { status: 200 } }] };
for (const tracing of [true, { endpoint: process.argv[1] }]) {
  const gateway = await startGateway({ ...config, tracing });
  for (const url of [gateway.url, gateway.adminUrl + "/metrics"]) await (await fetch(url)).text();
  await gateway.close();
  console.log(loaded());
}`;

it("loads nothing of the SDK until a collector is named", async () => {
  const args = ["--import", "tsx", "--input-type=module", "--eval", LOADS, (await collector()).endpoint];
  const { stdout } = await promisify(execFile)(process.execPath, args, { env: {} });
  expect(stdout).toBe("false\ntrue\n");
});
