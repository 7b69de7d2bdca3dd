import { once } from "node:events";
import { createServer, type ServerHttp2Stream } from "node:http2";
import type { AddressInfo } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { status } from "@grpc/grpc-js";
import { describe, expect, it, onTestFinished } from "vitest";
import { parseConfig } from "../../gateway/config/parse.ts";
import { grpcFrame } from "../../gateway/core/grpc.ts";
import { echo, grpcHost, type HostCall, webProxy } from "./support.ts";

const PATH = "/shop.Orders/Get";
const HI = grpcFrame(Buffer.from("hi"));
const GRPC = { ":status": 200, "content-type": "application/grpc" };

/** A text call, unless `headers` say otherwise. */
function post(url: string, body: string | Buffer = HI.toString("base64"), headers = {}) {
  const all = { "content-type": "application/grpc-web-text", ...headers };
  return fetch(url + PATH, { method: "POST", headers: all, body: new Uint8Array(Buffer.from(body)) });
}

async function decoded(reply: Response) {
  const parts = (await reply.text()).split(/(?<==)(?!=)/);
  return parts.map((part) => Buffer.from(part, "base64").toString("latin1")).join("");
}

/** A host that does what no gRPC server would. */
async function rawHost(answer: (stream: ServerHttp2Stream, type: unknown) => unknown) {
  const server = createServer().on("stream", (stream: ServerHttp2Stream, headers) => {
    answer(stream.on("error", () => {}).resume(), headers["content-type"]);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close());
  return `127.0.0.1:${(server.address() as AddressInfo).port}`;
}

describe("a gRPC-Web call", () => {
  it("counts by its gRPC status in ejection, metrics and logs", async () => {
    const Get = (call: HostCall) =>
      call.write(call.request, () => call.emit("error", { code: status.INTERNAL }));
    const outlier = { consecutive_5xx: 1, max_ejection_percent: 100 };
    const weir = await webProxy(await grpcHost({ Get }), {}, { outlier });
    expect(await decoded(await post(weir.url))).toContain("grpc-status:13\r\n");
    expect(await weir.ended()).toMatchObject({ status: 200, cause: "upstream_error", bytesIn: 12 });
    expect(weir.eventsOf("host_ejected")).toHaveLength(1);
    expect(await weir.scrape()).toMatch(/^weir_grpc_requests_total\{.*"INTERNAL".*\} 1$/m);
    await expect.poll(() => weir.logs).toContainEqual(expect.objectContaining({ grpc_status: 13 }));
  });

  it("is retried with its decoded body", async () => {
    let calls = 0;
    const Get = (call: HostCall) =>
      calls++ === 0 ? call.emit("error", { code: status.UNAVAILABLE }) : echo(call);
    const weir = await webProxy(await grpcHost({ Get }), { retry: { on: "grpc-unavailable" } });
    expect(await decoded(await post(weir.url))).toContain(HI.toString("latin1"));
    expect(calls).toBe(2);
  });

  it.each(["AAAA!!!!", "AAAAAAJoaQ"])("is refused, and no host blamed, if its body is %s", async (body) => {
    const weir = await webProxy(
      await grpcHost({ Get: echo }),
      {},
      { outlier: { consecutive_5xx: 1, max_ejection_percent: 100 } },
    );
    expect((await post(weir.url, body)).headers.get("grpc-message")).toMatch(/^bad_request/);
    expect(weir.eventsOf("host_ejected")).toEqual([]);
  });

  it("ends with a status at its deadline, or when its host breaks off between messages", async () => {
    const streams: ServerHttp2Stream[] = [];
    const host = await rawHost((stream) => {
      streams.push(stream);
      stream.respond(GRPC);
      stream.write(HI);
    });
    const weir = await webProxy(host);
    const late = await post(weir.url, undefined, { "grpc-timeout": "5S" });
    await weir.clock.advance(5000);
    expect(await decoded(late)).toContain("grpc-status:4\r\n");
    const broken = await post(weir.url);
    streams[1]?.destroy(new Error("lost"));
    expect(await decoded(broken)).toContain("grpc-status:14\r\ngrpc-message:reset");
    expect(await weir.ended(2)).toMatchObject({ cause: "reset", grpc: { status: 14 } });
  });

  it("is cut if its host ends within a message", async () => {
    const host = await rawHost((stream) => {
      stream.respond(GRPC, { waitForTrailers: true });
      stream.once("wantTrailers", () => stream.sendTrailers({ "grpc-status": "0" })).end(HI.subarray(0, -1));
    });
    const weir = await webProxy(host);
    await expect(post(weir.url).then(decoded)).rejects.toThrow();
    expect(await weir.ended()).toMatchObject({ cause: "protocol_error" });
  });

  it("gets the start of an endless error page as its message", async () => {
    const host = await rawHost((stream) => {
      stream.respond({ ":status": 403, "content-type": "text/html" });
      stream.write("x".repeat(5000));
    });
    const { headers } = await post((await webProxy(host)).url);
    expect([headers.get("grpc-status"), headers.get("grpc-message")]).toEqual(["7", "x".repeat(1024)]);
  });

  it("keeps a codec other than protobuf", async () => {
    const host = await rawHost((stream, type) =>
      stream.respond({ ...GRPC, "grpc-status": "0", "x-type": String(type) }, { endStream: true }),
    );
    const { headers } = await post((await webProxy(host)).url, HI, {
      "content-type": "application/grpc-web+json",
    });
    expect([headers.get("x-type"), headers.get("content-type")]).toEqual([
      "application/grpc+json",
      "application/grpc-web+json",
    ]);
  });

  it("holds its host back while the client does not read", async () => {
    const message = grpcFrame(Buffer.alloc(2 ** 16));
    const total = 1024;
    let sent = 0;
    const host = await rawHost(async (stream) => {
      stream.respond(GRPC);
      for (; sent < total; sent++) if (!stream.write(message)) await once(stream, "drain");
      stream.end();
    });
    const reply = await post((await webProxy(host)).url);
    for (let before = -1; before !== sent; await sleep(100)) before = sent;
    expect(sent).toBeLessThan(total / 2);
    let length = 0;
    for await (const chunk of reply.body ?? []) length += chunk.length;
    expect(length).toBe(total * message.toString("base64").length);
  });

  it("may send the listed headers and those of gRPC-Web", async () => {
    const cors = { origins: "*", headers: "authorization", expose: "x-cost" };
    const weir = await webProxy("127.0.0.1:1", { cors });
    const { headers } = await weir.send(PATH, {
      method: "OPTIONS",
      headers: { origin: "https://shop.example", "access-control-request-method": "POST" },
    });
    expect(headers).toMatchObject({
      "access-control-allow-headers": "authorization, content-type, x-grpc-web, x-user-agent, grpc-timeout",
      "access-control-expose-headers": expect.stringMatching(/^x-cost, grpc-status, grpc-message/),
    });
  });
});

describe("grpc_web", () => {
  const load =
    (upstream: object, route: object = { upstream: "app" }) =>
    () =>
      parseConfig({
        upstreams: {
          app: { hosts: "127.0.0.1:1", ...upstream },
          good: { hosts: "127.0.0.1:1", protocol: "http2" },
        },
        routes: [{ grpc_web: true, ...route }],
      });

  it("needs HTTP/2 to every upstream that may answer", () => {
    const error = 'gRPC needs HTTP/2: give the upstream "app" protocol: http2';
    for (const protocol of [undefined, "client", "auto"]) expect(load({ protocol })).toThrow(error);
    expect(load({}, { split: [{ upstream: "app", weight: 1 }] })).toThrow(error);
    expect(load({}, { upstream: "good", fallback: "app" })).toThrow(error);
    expect(load({ protocol: "auto", hosts: "https://127.0.0.1:1" })).not.toThrow();
    expect(load({}, { upstream: "app", grpc_web: false })).not.toThrow();
  });
});
