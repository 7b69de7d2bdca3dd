import { once } from "node:events";
import { expect, it } from "vitest";
import { deadAddress } from "../support/backend.ts";
import { describeStores, flood, pair, replica, storeIs, type Weir } from "./limit-stores.ts";

it("starts without its store, counts locally, and says so", async () => {
  const weir = await replica(await deadAddress(), { requests: 5, per: "1d", shared: true });
  expect(await flood(weir, 8)).toEqual({ admitted: 5, refused: 3 });
  await expect.poll(() => weir.eventsOf("limit_store_down")).toMatchObject([{ error: "ECONNREFUSED" }]);
  await storeIs(weir, 0);
});

describeStores("shared limits", (startStore) => {
  it("lets two gateways admit the configured number between them", async () => {
    const [a, b] = await pair((await startStore()).address, { requests: 500, per: "20d", shared: true });
    const [first, second] = await Promise.all([flood(a, 600), flood(b, 600)]);
    expect(first.admitted + second.admitted).toBe(500);
    expect(first.refused + second.refused).toBe(700);
    expect(Number((await a.send()).headers["retry-after"])).toBeGreaterThan(3000);
  });

  it("takes from all shared buckets or none, and stores only expiring hashes", async () => {
    const { address, call } = await startStore();
    const [a, b] = await pair(address, [
      { requests: 2, per: "1d", shared: true },
      { requests: 1, per: "1d", by: "header:x-api-key", shared: true },
    ]);
    const as = async (weir: Weir, key: string) =>
      (await weir.send("/", { headers: { "x-api-key": key } })).status;
    expect([
      await as(a, "alpha"),
      await as(b, "alpha"),
      await as(b, "alpha"),
      await as(b, "beta"),
      await as(a, "gamma"),
    ]).toEqual([200, 429, 429, 200, 429]);

    const keys = (await call("KEYS", "*")) as string[];
    expect(keys.length).toBeGreaterThanOrEqual(3);
    for (const key of keys) {
      expect(key).toMatch(/^weir:[\w-]{22}$/);
      expect(await call("PTTL", key)).not.toBe(-1);
    }
  });

  it("fails no request when the store is killed under load, and shares again when it is back", async () => {
    const { child, port, address } = await startStore();
    const [a, b] = await pair(address, { requests: 100_000, per: "1d", shared: true });
    const floods = Promise.all([flood(a, 500), flood(b, 500)]);
    const gone = once(child, "exit");
    a.running.services.records.exchanges.subscribe(() => a.exchanges.length === 100 && child.kill("SIGKILL"));
    expect(await floods).toEqual(Array(2).fill({ admitted: 500, refused: 0 }));
    await gone;
    await storeIs(a, 0);
    await startStore({ port });
    await storeIs(a, 1);
  });

  it("waits for a frozen store once, and from then on counts locally from where it stood", async () => {
    const { child, address } = await startStore();
    const [weir] = await pair(address, { requests: 10, per: "1d", shared: true });
    await flood(weir, 4);
    child.kill("SIGSTOP");
    const waiting = weir.send();
    await expect.poll(() => weir.clock.pending()).toContain(50);
    await weir.clock.advance(50);
    expect((await waiting).status).toBe(200);
    expect(await flood(weir, 8)).toEqual({ admitted: 5, refused: 3 });
    child.kill("SIGCONT");
    // Up to the probe and no further: its own 50 ms must not pass before the store has had its turn.
    await weir.clock.advance(950);
    await storeIs(weir, 1);
  });
});
