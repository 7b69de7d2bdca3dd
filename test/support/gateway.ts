import { Writable } from "node:stream";
import { expect, onTestFinished } from "vitest";
import { parseConfig } from "../../gateway/config/parse.ts";
import type { GatewayEvent } from "../../gateway/core/events.ts";
import type { Copy, Exchange } from "../../gateway/core/exchange.ts";
import { type Options, open, send } from "./client.ts";
import { ManualClock } from "./clock.ts";
import type { LaunchOptions } from "./launch.ts";
import { launch } from "./launch.ts";

type Section = Record<string, unknown>;

/**
 * A real gateway on free ports, closed when the test ends. Its clock is manual, and its random source
 * gives 0, so back-off takes no time. An internal error fails the test.
 */
export async function gateway(config: Section, options: LaunchOptions = {}) {
  const clock = new ManualClock();
  const exchanges: Exchange[] = [];
  const copies: Copy[] = [];
  const events: GatewayEvent[] = [];
  const logs: Section[] = [];
  const logStream = new Writable({
    write(chunk, _, done) {
      for (const line of String(chunk).trim().split("\n")) logs.push(JSON.parse(line));
      done();
    },
  });
  const addresses = { ...(config.listeners ? {} : { listen: "127.0.0.1:0" }), admin: "127.0.0.1:0" };
  const running = await launch(parseConfig({ ...addresses, ...config }), {
    clock,
    random: () => 0,
    logs: logStream,
    observer(records) {
      records.exchanges.subscribe((exchange) => exchanges.push(exchange));
      records.copies.subscribe((copy) => copies.push(copy));
      records.events.subscribe((event) => events.push(event));
    },
    ...options,
  });
  onTestFinished(async () => {
    await running.close(0);
    expect(events.filter(({ type }) => type === "fault")).toEqual([]);
  });

  const scrape = async () => (await send(running.adminUrl ?? "", "/metrics")).text;
  return {
    running,
    url: running.url,
    adminUrl: running.adminUrl ?? "",
    clock,
    exchanges,
    copies,
    events,
    logs,
    scrape,
    send: (path?: string, request?: Options) => send(running.url, path, request),
    open: (path?: string, request?: Options) => open(running.url, path, request),
    eventsOf: (type: GatewayEvent["type"]) => events.filter((event) => event.type === type),
    /** The sum of the series of `name` that have these labels; undefined if there are none. */
    metric: async (name: string, labels: Record<string, string | number> = {}) =>
      sumOf(await scrape(), name, labels),
    /** The `nth` exchange to end, counting from 1. */
    async ended(nth = 1) {
      await expect.poll(() => exchanges.length).toBeGreaterThanOrEqual(nth);
      return exchanges[nth - 1] as Exchange;
    },
  };
}

/** One route named `main`, to one upstream named `app`. */
export function proxyTo(
  hosts: string | { address: string } | (string | { address: string })[],
  {
    route,
    upstream,
    upstreams,
    ...rest
  }: { route?: Section; upstream?: Section; upstreams?: Section } & Section = {},
  options?: LaunchOptions,
) {
  const addresses = [hosts].flat().map((host) => (typeof host === "string" ? host : host.address));
  return gateway(
    {
      upstreams: { app: { hosts: addresses, ...upstream }, ...upstreams },
      routes: [{ name: "main", upstream: "app", ...route }],
      ...rest,
    },
    options,
  );
}

export function sumOf(exposition: string, name: string, labels: Record<string, string | number> = {}) {
  const wanted = Object.entries(labels).map(([label, value]) => `${label}="${value}"`);
  const values = exposition
    .split("\n")
    .filter((line) => line.startsWith(`${name}{`) || line.startsWith(`${name} `))
    .filter((line) => wanted.every((pair) => line.includes(`{${pair}`) || line.includes(`,${pair}`)))
    .map((line) => Number(line.split(" # ")[0]?.split(" ").at(-1)));
  return values.length === 0 ? undefined : values.reduce((sum, value) => sum + value);
}
