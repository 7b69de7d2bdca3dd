import type { ServerResponse } from "node:http";
import { expect } from "vitest";
import { parseConfig } from "../../gateway/config/parse.ts";
import { backend } from "../support/backend.ts";
import type { Options } from "../support/client.ts";
import type { proxyTo } from "../support/gateway.ts";

export type Weir = Awaited<ReturnType<typeof proxyTo>>;

export const app = (weir: Weir) => weir.running.services.upstreams.get("app");

/** A host that answers with its name. A test may change its `status`, and the `health` that `/health` gives. */
export async function host(name: string, status = 200, port = 0, address?: string) {
  const state = { status, health: 200, served: 0, checks: 0 };
  const server = await backend(
    (reply, { url }) => {
      state[url === "/health" ? "checks" : "served"]++;
      reply.writeHead(url === "/health" ? state.health : state.status).end(name);
    },
    port,
    address,
  );
  return Object.assign(state, server);
}

/** A host that leaves each reply for the test to give. */
export async function holdingHost() {
  const held: ServerResponse[] = [];
  const server = await backend((reply) => held.push(reply));
  return { ...server, held, holds: (count: number) => expect.poll(() => held.length).toBe(count) };
}

/** Sends requests one after another. Gives each reply's text, or the cause if weir made the reply. */
export async function answers(weir: Weir, count: number, path = "/", options?: Options) {
  const texts: string[] = [];
  while (texts.length < count) {
    const { cause, text } = await weir.send(path, options);
    texts.push(cause ?? text);
  }
  return texts;
}

export function tally(items: readonly unknown[]) {
  const counts: Record<string, number> = {};
  for (const item of items) counts[String(item)] = (counts[String(item)] ?? 0) + 1;
  return counts;
}

export const upstreamsOf = (upstream: object) =>
  parseConfig({ upstreams: { app: upstream }, routes: [{ upstream: "app" }] }).upstreams;

/** Reloads, with `app` changed to this. */
export function reconfigure({ running }: Weir, upstream: object) {
  return running.apply({ ...running.config, upstreams: upstreamsOf(upstream) });
}
