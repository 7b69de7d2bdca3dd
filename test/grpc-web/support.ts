import { promisify } from "node:util";
import { Server, ServerCredentials, type ServerWritableStream } from "@grpc/grpc-js";
import { onTestFinished } from "vitest";
import { proxyTo } from "../support/gateway.ts";

export type HostCall = ServerWritableStream<Buffer, Buffer>;
export type Method = (call: HostCall) => unknown;

export const echo: Method = (call) => call.write(call.request, () => call.end());

const same = (bytes: Buffer) => bytes;

/** A real gRPC server. A name with no slash is a method of `shop.Orders`. */
export async function grpcHost(methods: Record<string, Method>) {
  const server = new Server();
  for (const [name, method] of Object.entries(methods))
    server.register(name.includes("/") ? name : `/shop.Orders/${name}`, method, same, same, "serverStream");
  const port = await promisify(server.bindAsync.bind(server))(
    "127.0.0.1:0",
    ServerCredentials.createInsecure(),
  );
  onTestFinished(() => server.forceShutdown());
  return { address: `127.0.0.1:${port}`, crash: () => server.forceShutdown() };
}

export function webProxy(hosts: Parameters<typeof proxyTo>[0], route = {}, upstream = {}) {
  return proxyTo(hosts, {
    route: { grpc_web: true, ...route },
    upstream: { protocol: "http2", ...upstream },
  });
}
