import { status } from "@grpc/grpc-js";
import { describe, expect, it } from "vitest";
import { parseConfig } from "../../gateway/config/parse.ts";
import { grpcHost, type Method } from "../grpc-web/support.ts";
import { proxyTo } from "../support/gateway.ts";

const CHECK = "/grpc.health.v1.Health/Check";
const saying =
  (...bytes: number[]): Method =>
  (call) =>
    call.write(Buffer.from(bytes), () => call.end());

async function checked(methods: Record<string, Method>, grpc: unknown = true) {
  const health_check = { grpc, unhealthy_threshold: 1, healthy_threshold: 1 };
  return proxyTo(await grpcHost(methods), { upstream: { protocol: "http2", health_check } });
}

describe("a gRPC health check", () => {
  it("takes a host out while its service is not serving", async () => {
    const service = "s".repeat(200);
    const questions: Buffer[] = [];
    let state = 2;
    const answer: Method = (call) => questions.push(call.request) && saying(0x08, state)(call);
    const weir = await checked({ [CHECK]: answer }, service);
    await expect.poll(() => weir.eventsOf("host_unhealthy")).toMatchObject([{ error: "NOT_SERVING" }]);
    expect(questions[0]?.toString("latin1")).toBe(`\n\xc8\x01${service}`);
    state = 1;
    await weir.clock.advance(5000);
    await expect.poll(() => weir.eventsOf("host_healthy")).toHaveLength(1);
  });

  it.each<[string, Record<string, Method>]>([
    ["UNKNOWN", { [CHECK]: saying() }],
    ["no readable gRPC message", { [CHECK]: (call) => call.end() }],
    ["gRPC status NOT_FOUND", { [CHECK]: (call) => call.emit("error", { code: status.NOT_FOUND }) }],
    ["gRPC status UNIMPLEMENTED", {}],
  ])("fails with %s", async (error, methods) => {
    const weir = await checked(methods);
    await expect.poll(() => weir.eventsOf("host_unhealthy")).toMatchObject([{ error }]);
  });

  it("needs HTTP/2, and no path", () => {
    const load = (upstream: object) => () =>
      parseConfig({
        upstreams: { app: { hosts: "127.0.0.1:1", ...upstream } },
        routes: [{ upstream: "app" }],
      });
    expect(load({ health_check: { grpc: true } })).toThrow("gRPC needs HTTP/2");
    expect(load({ protocol: "http2", health_check: { grpc: true, path: "/" } })).toThrow("only one of");
  });
});
