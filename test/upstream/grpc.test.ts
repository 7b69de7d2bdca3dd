import { once } from "node:events";
import { connect } from "node:http2";
import { promisify } from "node:util";
import {
  Client,
  credentials,
  Server,
  ServerCredentials,
  type ServerWritableStream,
  status,
} from "@grpc/grpc-js";
import { describe, expect, it, onTestFinished } from "vitest";
import { parseConfig } from "../../gateway/config/parse.ts";
import { grpcCallOf, grpcStatusIn } from "../../gateway/core/grpc.ts";
import { requestSpans } from "../../gateway/telemetry/traces/spans.ts";
import { deadAddress } from "../support/backend.ts";
import { proxyTo } from "../support/gateway.ts";
import { tally, type Weir } from "./support.ts";

type Answer = (call: ServerWritableStream<Buffer, Buffer>) => unknown;

const same = (bytes: Buffer) => bytes;
const ok: Answer = (call) => call.write(call.request, () => call.end());
const frozen: Answer = () => {};
const inHead =
  (code: number): Answer =>
  (call) =>
    call.emit("error", { code });
const inTrailers =
  (code: number): Answer =>
  (call) =>
    call.write(call.request, () => call.emit("error", { code }));

async function grpcHost(answer: Answer) {
  const server = new Server();
  const host = { answer, calls: 0, address: "" };
  const handle: Answer = (call) => {
    host.calls++;
    host.answer(call);
  };
  for (const path of ["/shop.Orders/Get", "/shop.Orders/Export"])
    server.register(path, handle, same, same, "serverStream");
  const port = await promisify(server.bindAsync.bind(server))(
    "127.0.0.1:0",
    ServerCredentials.createInsecure(),
  );
  onTestFinished(() => server.forceShutdown());
  host.address = `127.0.0.1:${port}`;
  return host;
}

async function grpcProxy(hosts: Parameters<typeof proxyTo>[0], route = {}) {
  const listeners = [{ address: "127.0.0.1:0", http2: { prior_knowledge: true } }];
  const weir = await proxyTo(hosts, { listeners, route, upstream: { protocol: "http2" } });
  const client = new Client(new URL(weir.url).host, credentials.createInsecure(), {
    "grpc.enable_http_proxy": 0,
  });
  onTestFinished(() => client.close());
  const start = (timeoutMs = Infinity, method = "Get") => {
    const options = { deadline: Date.now() + timeoutMs };
    const stream = client.makeServerStreamRequest(
      `/shop.Orders/${method}`,
      same,
      same,
      Buffer.from("hi"),
      options,
    );
    const result = new Promise<{ code: number; details: string }>((resolve) => stream.on("status", resolve));
    return { stream: stream.on("error", () => {}).resume(), result };
  };
  const call = async (timeoutMs?: number, method?: string) => {
    const ended = weir.exchanges.length;
    const result = await start(timeoutMs, method).result;
    await weir.ended(ended + 1);
    return result;
  };
  const codes = async (count: number) => {
    const all: string[] = [];
    while (all.length < count) all.push(status[(await call()).code] as string);
    return tally(all);
  };
  return { ...weir, start, call, codes };
}

const ejected = (weir: Weir) => weir.eventsOf("host_ejected").map((event) => "host" in event && event.host);

describe.each([
  ["the head", inHead],
  ["trailers", inTrailers],
])("a status in %s", (_, failWith) => {
  it("ejects a host after five, and shows in metrics, log and spans", async () => {
    const [bad, good] = [await grpcHost(failWith(status.UNAVAILABLE)), await grpcHost(ok)];
    const weir = await grpcProxy([bad, good]);
    expect(await weir.codes(20)).toEqual({ UNAVAILABLE: 5, OK: 15 });
    expect(ejected(weir)).toEqual([bad.address]);
    expect(await weir.metric("weir_request_failures_total")).toBe(5);
    expect(await weir.metric("weir_grpc_requests_total", { grpc_status: "UNAVAILABLE" })).toBe(5);
    expect(await weir.metric("weir_attempts_total", { host: bad.address, result: "upstream_error" })).toBe(5);
    await expect
      .poll(() => weir.logs.find(({ cause }) => cause === "upstream_error"))
      .toMatchObject({ status: 200, grpc_status: 14, attempts: [{ grpc_status: 14 }] });
    const failed = weir.exchanges.filter(({ cause }) => cause !== undefined).slice(0, 1);
    const trace = { spanId: "1", newSpanId: () => "2" };
    const span = { failed: true, attributes: { "rpc.grpc.status_code": 14, "error.type": "UNAVAILABLE" } };
    expect(failed.flatMap((exchange) => requestSpans(exchange, trace as never, "failed"))).toMatchObject([
      span,
      span,
    ]);
  });

  it("is no failure when it blames the caller", async () => {
    const weir = await grpcProxy([await grpcHost(failWith(status.NOT_FOUND)), await grpcHost(ok)]);
    expect(await weir.codes(12)).toEqual({ NOT_FOUND: 6, OK: 6 });
    expect(ejected(weir)).toEqual([]);
    expect(await weir.metric("weir_request_failures_total")).toBe(0);
  });
});

describe("UNIMPLEMENTED", () => {
  it("ejects nobody, and names no endpoint, when no host has the method", async () => {
    const weir = await grpcProxy([await grpcHost(ok), await grpcHost(ok)]);
    await weir.codes(2);
    for (let n = 0; n < 14; n++) expect((await weir.call(Infinity, "Nope")).code).toBe(status.UNIMPLEMENTED);
    expect(ejected(weir)).toEqual([]);
    expect(weir.exchanges.at(-1)?.endpoint).toBe("(other)");
  });

  it("ejects a host that lacks a method which its peer serves", async () => {
    const [old, current] = [await grpcHost(inHead(status.UNIMPLEMENTED)), await grpcHost(ok)];
    const weir = await grpcProxy([old, current]);
    await weir.codes(14);
    expect(ejected(weir)).toEqual([old.address]);
  });
});

describe("weir's own failures", () => {
  it("reach a caller as a status, with the cause in the message", async () => {
    const weir = await grpcProxy(await deadAddress(), { match: { path: "/shop.Orders/Get" } });
    expect(await weir.call()).toMatchObject({
      code: status.UNAVAILABLE,
      details: "connect_failure: could not connect to the upstream",
    });
    expect(await weir.call(Infinity, "Export")).toMatchObject({
      code: status.UNIMPLEMENTED,
      details: expect.stringMatching(/^no_route: /),
    });
    expect(await weir.metric("weir_request_failures_total")).toBe(1);
  });

  it("are a head that ends the stream", async () => {
    const weir = await grpcProxy(await deadAddress());
    const session = connect(weir.url);
    onTestFinished(() => session.destroy());
    const stream = session.request({ ":method": "POST", "content-type": "application/grpc+proto" }).end();
    const [head, flags] = await once(stream, "response");
    expect(head).toMatchObject({ ":status": 200, "content-type": "application/grpc", "grpc-status": "14" });
    expect(flags & 1).toBe(1);
  });
});

describe("retries", () => {
  it("repeat a call whose status is named, though it is a POST", async () => {
    const hosts = [await grpcHost(inHead(status.UNAVAILABLE)), await grpcHost(ok)];
    const weir = await grpcProxy(hosts, { retry: { on: ["grpc-unavailable"] } });
    expect(await weir.codes(4)).toEqual({ OK: 4 });
    expect(hosts[0]?.calls).toBeGreaterThan(0);
  });

  it("leave alone another status, and a call that may have been acted on", async () => {
    const host = await grpcHost(inHead(status.INTERNAL));
    const weir = await grpcProxy(host, {
      retry: { on: ["grpc-unavailable", "reset"], per_try_timeout: "1s" },
    });
    expect(await weir.codes(1)).toEqual({ INTERNAL: 1 });
    host.answer = () => weir.clock.advance(1000);
    expect(await weir.codes(1)).toEqual({ UNAVAILABLE: 1 });
    expect(host.calls).toBe(2);
  });
});

describe("a fallback", () => {
  it.each([
    ["UNAVAILABLE", "OK", "OK"],
    ["NOT_FOUND", "OK", "NOT_FOUND"],
    ["UNAVAILABLE", "INTERNAL", "UNAVAILABLE"],
  ])("for %s, to an upstream that says %s, ends in %s", async (first, second, result) => {
    const [main, spare] = [await grpcHost(inHead(status[first])), await grpcHost(ok)];
    if (second !== "OK") spare.answer = inHead(status[second]);
    const weir = await grpcProxy(main);
    const { config } = weir.running;
    const { routes, upstreams } = parseConfig({
      upstreams: {
        app: { hosts: main.address, protocol: "http2" },
        spare: { hosts: spare.address, protocol: "http2" },
      },
      routes: {
        upstream: "app",
        fallback: [{ upstream: "spare", methods: ["POST"] }, { respond: { status: 500 } }],
      },
    });
    await weir.running.apply({ ...config, routes, upstreams });
    expect(await weir.codes(1)).toEqual({ [result]: 1 });
  });
});

describe("deadlines", () => {
  // Far off in real time, so that only the manual clock makes them pass.
  const DEADLINE = 100_000;
  const route = { timeout: "1h", idle_timeout: "1h" };

  async function twoHosts() {
    const [a, b] = [await grpcHost(ok), await grpcHost(ok)];
    const weir = await grpcProxy([a, b], route);
    const outlast: Answer = () => weir.clock.advance(DEADLINE + 1000);
    const calls = async (count: number, method?: string) => {
      const all: number[] = [];
      while (all.length < count) all.push((await weir.call(DEADLINE, method)).code);
      return tally(all);
    };
    return { a, b, weir, outlast, calls };
  }

  it("end a call that its host does not answer", async () => {
    const { a, b, weir, outlast } = await twoHosts();
    a.answer = b.answer = outlast;
    expect(await weir.call(DEADLINE)).toMatchObject({
      code: status.DEADLINE_EXCEEDED,
      details: expect.stringMatching(/^deadline_exceeded: /),
    });
  });

  it("end a stream with a status, not a reset", async () => {
    const weir = await grpcProxy(await grpcHost((call) => call.write(call.request)), route);
    const { stream, result } = weir.start(DEADLINE);
    await once(stream, "data");
    await weir.clock.advance(DEADLINE + 1000);
    expect(await result).toMatchObject({ code: status.DEADLINE_EXCEEDED });
  });

  it("eject a frozen host whose peer answers in time", async () => {
    const { a, weir, outlast, calls } = await twoHosts();
    await calls(2);
    a.answer = outlast;
    expect(await calls(14)).toEqual({ 4: 5, 0: 9 });
    expect(ejected(weir)).toEqual([a.address]);
  });

  it("count when the client is first to give up", async () => {
    const { a, weir, calls } = await twoHosts();
    await calls(2);
    for (let n = 3; n <= 12; n++) {
      const { stream } = weir.start(DEADLINE);
      a.answer = () => weir.clock.advance(0.95 * DEADLINE).then(() => stream.cancel());
      await weir.ended(n);
    }
    expect(ejected(weir)).toEqual([a.address]);
    expect(await weir.metric("weir_requests_total", { cause: "deadline_exceeded" })).toBe(5);
  });

  it("eject nobody when no host can meet them", async () => {
    const { a, b, weir, outlast, calls } = await twoHosts();
    await calls(2);
    a.answer = b.answer = outlast;
    expect(await calls(14)).toEqual({ 4: 14 });
    expect(ejected(weir)).toEqual([]);
  });

  it("eject nobody when the hosts themselves say that time ran out", async () => {
    const { a, b, weir, calls } = await twoHosts();
    await calls(2);
    a.answer = b.answer = inHead(status.DEADLINE_EXCEEDED);
    expect(await calls(14)).toEqual({ 4: 14 });
    expect(ejected(weir)).toEqual([]);
  });

  it("take no evidence from a quicker method", async () => {
    const { a, weir, outlast, calls } = await twoHosts();
    await calls(2);
    a.answer = outlast;
    for (let n = 0; n < 7; n++) {
      await calls(1, "Export");
      await calls(1, "Get");
    }
    expect(a.calls).toBe(8);
    expect(ejected(weir)).toEqual([]);
  });

  it("eject nobody when they are tiny", async () => {
    const { a, weir, calls } = await twoHosts();
    await calls(2);
    const session = connect(weir.url);
    onTestFinished(() => session.destroy());
    a.answer = frozen;
    for (let n = 3; n <= 16; n++) {
      const stream = session.request({
        ":method": "POST",
        ":path": "/shop.Orders/Get",
        "content-type": "application/grpc",
        "grpc-timeout": "5m",
      });
      stream.resume().end(Buffer.alloc(5));
      await expect.poll(() => weir.clock.pending().includes(5) || weir.exchanges.length >= n).toBe(true);
      await weir.clock.advance(5);
      await weir.ended(n);
    }
    expect(ejected(weir)).toEqual([]);
  });
});

it.each([
  ["2S", 2000],
  ["250m", 250],
  ["1500u", 1.5],
  ["99999999H", undefined],
  ["5", undefined],
  ["-1S", undefined],
])("reads a grpc-timeout of %s", (value, ms) => {
  expect(grpcCallOf(["content-type", "application/grpc", "grpc-timeout", value])?.timeoutMs).toBe(ms);
});

it("takes a status that gRPC does not define for UNKNOWN, so that labels stay few", () => {
  expect(["16", "17", "x"].map((code) => grpcStatusIn(["grpc-status", code]))).toEqual([16, 2, 2]);
});
