/** Real Valkey and Redis servers, and gateways that keep their limits in them. */
import { Agent } from "node:http";
import { createServer } from "node:net";
import { Redis } from "iovalkey";
import { expect, onTestFinished } from "vitest";
import { start } from "../stack/programs.ts";
import { serve } from "../support/backend.ts";
import { saveFiles } from "../support/certificates.ts";
import { gateway } from "../support/gateway.ts";
import { describeWith } from "../support/needs.ts";

export type Weir = Awaited<ReturnType<typeof gateway>>;

const HOST = "127.0.0.63";

/** The port stays bound on another loopback address, so nobody takes it. */
export const freePort = async () => (await serve(createServer())).port;

export async function startServer(
  program: string,
  { port, flags = [] }: { port?: number; flags?: string[] } = {},
) {
  port ??= await freePort();
  const words = ["--bind", HOST, "--port", String(port), "--save", "", ...flags];
  const { child, printed } = start(program, words, { cwd: saveFiles({}) });
  await printed(/Ready to accept connections/);
  const address = `${HOST}:${port}`;
  return {
    child,
    host: HOST,
    port,
    address,
    /** Runs one command, on a connection of its own. */
    async call(command: string, ...values: (string | number)[]) {
      const client = new Redis(`redis://${address}`);
      return client.call(command, ...values).finally(() => client.disconnect());
    },
  };
}

export type Store = Awaited<ReturnType<typeof startServer>>;
export type StartStore = (options?: Parameters<typeof startServer>[1]) => Promise<Store>;

/** `describe`, once for each kind of server. */
export function describeStores(title: string, body: (startStore: StartStore) => void) {
  for (const program of ["valkey-server", "redis-server"] as const) {
    describeWith([program], `${title} (${program})`, (paths) =>
      body((options) => startServer(paths[program], options)),
    );
  }
}

export const replica = (address: string, rate_limit: unknown) =>
  gateway({ limit_store: `redis://${address}`, routes: { name: "main", respond: {}, rate_limit } });

export const storeIs = (weir: Weir, up: number) =>
  expect.poll(() => weir.metric("weir_limit_store_up")).toBe(up);

/** Two gateways that have reached their store. */
export async function pair(address: string, limit: unknown) {
  const both = [await replica(address, limit), await replica(address, limit)] as const;
  for (const weir of both) await storeIs(weir, 1);
  return both;
}

export async function flood(weir: Weir, requests: number) {
  const agent = new Agent({ keepAlive: true, maxSockets: 10 });
  onTestFinished(() => agent.destroy());
  const replies = await Promise.all(Array.from({ length: requests }, () => weir.send("/", { agent })));
  const count = (wanted: number) => replies.filter(({ status }) => status === wanted).length;
  return { admitted: count(200), refused: count(429) };
}
