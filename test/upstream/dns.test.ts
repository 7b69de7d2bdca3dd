import { expect, it } from "vitest";
import { proxyTo } from "../support/gateway.ts";
import { answers, app, holdingHost, host, reconfigure, tally, upstreamsOf } from "./support.ts";

const [A, B] = ["127.0.0.1", "127.0.0.2"];

/** Two hosts on one port, behind a name whose answer the test sets. */
async function named(first: string[], upstream = {}) {
  const a = await host("a");
  const b = await host("b", 200, a.port, B);
  const dns = { asked: 0, answer: async (): Promise<string[]> => first };
  const resolve = () => {
    dns.asked++;
    return dns.answer();
  };
  const name = `app.test:${a.port}`;
  return { a, b, dns, name, weir: await proxyTo(name, { upstream }, { resolve }) };
}

it("makes a host of each address", async () => {
  const { weir } = await named([B, A, A, "::1"]);
  expect(tally(await answers(weir, 4))).toEqual({ a: 2, b: 2 });
});

it("moves traffic within `refresh` when a name moves, and lets go of the old host", async () => {
  const { a, dns, weir } = await named([A]);
  dns.answer = async () => [B];
  await weir.clock.advance(4999);
  expect(await answers(weir, 2)).toEqual(["a", "a"]);
  await weir.clock.advance(1);
  expect(await answers(weir, 2)).toEqual(["b", "b"]);
  await expect.poll(() => a.sockets.size).toBe(0);
  expect(await weir.metric("weir_host_state", { host: a.address })).toBeUndefined();
});

it("finishes a running request on a host that the name has left", async () => {
  const a = await holdingHost();
  let addresses = [A];
  const weir = await proxyTo(`app.test:${a.port}`, {}, { resolve: async () => addresses });
  const reply = weir.send();
  await a.holds(1);
  addresses = [B];
  await weir.clock.advance(5000);
  a.held[0].end("done");
  expect((await reply).text).toBe("done");
  await expect.poll(() => a.sockets.size).toBe(0);
});

it.each([
  ["timed out", () => new Promise<string[]>(() => {})],
  ["ENOTFOUND", () => Promise.reject(Object.assign(new Error("not found"), { code: "ENOTFOUND" }))],
  ["no addresses", async () => []],
])("keeps the last good answer through %s, counts it, and recovers", async (error, answer) => {
  const { dns, weir } = await named([A]);
  dns.answer = answer;
  await weir.clock.advance(20_000);
  expect(await answers(weir, 1)).toEqual(["a"]);
  expect(weir.eventsOf("dns_failed")[0]).toMatchObject({ name: "app.test", error });
  expect(await weir.metric("weir_dns_lookups_total", { result: "failed" })).toBe(
    error === "timed out" ? 2 : 4,
  );

  dns.answer = async () => [B];
  await weir.clock.advance(60_000);
  expect(await answers(weir, 1)).toEqual(["b"]);
});

it("does not pile look-ups on a resolver that hangs", async () => {
  const { dns, weir } = await named([A]);
  dns.answer = () => new Promise(() => {});
  await weir.clock.advance(60_000);
  expect(dns.asked).toBe(2);
});

it("starts although a name does not resolve, and serves once it does", async () => {
  const { dns, weir } = await named([]);
  expect(await weir.send()).toMatchObject({ status: 503, cause: "dns_failure" });
  dns.answer = async () => [A];
  await weir.clock.advance(5000);
  expect(await answers(weir, 1)).toEqual(["a"]);
});

it("keeps an ejection while the name's other addresses change", async () => {
  const { a, dns, weir } = await named([A], { outlier: { consecutive_5xx: 1, max_ejection_percent: 100 } });
  a.status = 500;
  await weir.send();
  dns.answer = async () => [B, A];
  await weir.clock.advance(5000);
  expect(await answers(weir, 2)).toEqual(["b", "b"]);
});

it("under `logical` has one host, whose new connections go to the first address", async () => {
  const { b, dns, name, weir } = await named([B, A], { dns: { logical: true } });
  expect(await answers(weir, 2)).toEqual(["b", "b"]);
  dns.answer = async () => [A, B];
  await weir.clock.advance(5000);
  expect(await answers(weir, 1)).toEqual(["b"]);
  await b.close();
  expect(await answers(weir, 1)).toEqual(["a"]);
  expect(app(weir).hosts.map(({ label }) => label)).toEqual([name]);
});

it("applies a reload's new `family` at once", async () => {
  const { a, name, weir } = await named([A, "::1"]);
  await reconfigure(weir, { hosts: name, dns: { family: "all" } });
  expect(app(weir).hosts.map(({ label }) => label)).toEqual([a.address, `[::1]:${a.port}`]);
});

it("leaves nothing behind of a reload that was prepared and dropped", async () => {
  const { a, weir } = await named([A]);
  const timers = weir.clock.pending();
  const { app: config } = upstreamsOf({ hosts: `other.test:${a.port}`, health_check: "/health" });
  await weir.running.services.upstreams.prepare({ app: config, more: config });
  expect(weir.clock.pending()).toEqual(timers);
  expect(await answers(weir, 1)).toEqual(["a"]);
  expect(a.checks).toBe(0);
});
