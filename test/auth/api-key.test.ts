import { expect, it } from "vitest";
import { configOf } from "../server/support.ts";
import { backend } from "../support/backend.ts";
import { send } from "../support/client.ts";
import { gateway, proxyTo } from "../support/gateway.ts";
import { api_key, bearer, KEY, OTHER_KEY } from "./support.ts";

it("takes only a whole key, and keeps it from the host", async () => {
  const app = await backend();
  const weir = await proxyTo(app, { route: { auth: { api_key: { ...api_key, query: "key" } } } });
  for (const key of [KEY.slice(0, -1), `${KEY}0`, KEY.toUpperCase(), [KEY, OTHER_KEY]])
    expect((await weir.send("/", { headers: { "x-api-key": key } })).cause).toBe("auth_invalid");
  const missing = await weir.send("/?key=", { headers: { "x-api-key": "" } });
  expect([missing.cause, missing.headers["www-authenticate"]]).toEqual([
    "auth_missing",
    'ApiKey header="x-api-key"',
  ]);

  expect((await weir.send("/a", { headers: { X_Api_Key: KEY } })).headers.vary).toBe("x-api-key");
  await weir.send(`/b?x=%2f&k%65y=${OTHER_KEY}&y`);
  expect(app.seen.map(({ url, headers }) => [url, headers["x-user"]])).toEqual([
    ["/a", "mobile"],
    ["/b?x=%2f&y", "partner"],
  ]);
  expect(JSON.stringify(app.seen)).not.toContain("0123456789");
});

it("replaces a key by reloads, with both valid in between", async () => {
  const config = (mobile: string[]) => ({
    routes: [{ respond: {}, auth: { api_key: { header: "authorization", keys: { mobile } } } }],
  });
  const weir = await gateway(config([KEY]));
  const statuses = () =>
    Promise.all([KEY, OTHER_KEY].map(async (key) => (await weir.send("/", bearer(key))).status));
  expect(await statuses()).toEqual([200, 401]);
  await weir.running.apply(configOf(config([KEY, OTHER_KEY])));
  expect(await statuses()).toEqual([200, 200]);
  await weir.running.apply(configOf(config([OTHER_KEY])));
  expect(await statuses()).toEqual([401, 200]);
  expect(weir.eventsOf("config_reloaded")[0]).toMatchObject({
    changes: [{ key: expect.stringContaining("api_key.keys") }],
  });
  expect(JSON.stringify([weir.events, weir.logs])).not.toContain("0123456789");
});

it("shows no key, right or wrong, in a log, span, report or admin page, whatever name it goes under", async () => {
  const [app, staging, collector] = await Promise.all([backend(200), backend(500), backend(200)]);
  const weir = await proxyTo(app, {
    route: {
      auth: { api_key: { ...api_key, header: "x-shop", query: "appid" } },
      mirror: { upstream: "staging", compare: true },
    },
    upstreams: { staging: { hosts: staging.address } },
    tracing: { endpoint: `http://${collector.address}`, sample_percent: 100 },
  });
  for (const key of [KEY, `${KEY}-wrong`]) {
    await weir.send(`/a?appid=${key}`, { headers: { "x-request-id": "r" } });
    await weir.send("/b", { headers: { "x-shop": key, "x-request-id": "r" } });
  }
  await expect.poll(() => weir.metric("weir_mirror_comparisons_total")).toBe(2);
  for (const query of ["APPID", "+app%69d", "appid[0]", "a=1;appid", "back=/a%3Fappid"])
    await weir.send(`/c?${query}=${KEY}-wrong`, { headers: { X_Shop: "0123456789", "x-request-id": "r" } });
  const paths = ["/api/config", "/api/recent", "/api/requests/r", "/api/mirrors", "/api/status", "/metrics"];
  const pages = await Promise.all(paths.map((path) => send(weir.adminUrl, path)));
  expect(pages.map(({ status }) => status)).toEqual(paths.map(() => 200));
  await weir.running.close(0);
  const spans = collector.seen.map(({ body }) => body).join();
  expect(spans).toContain("weir.principal");
  expect([...pages.map(({ text }) => text), JSON.stringify(weir.logs), spans].join()).not.toContain(
    "0123456789",
  );
});

it("lets one caller's write outdate another's cached copy, although their keys are in the URL", async () => {
  const app = await backend((reply) => reply.writeHead(200, { "cache-control": "public, max-age=60" }).end());
  const weir = await proxyTo(app, {
    route: { auth: { api_key: { ...api_key, query: "key" } }, cache: true },
  });
  const isHit = async (key: string) =>
    String((await weir.send(`/a?key=${key}`)).headers["cache-status"]).includes("hit");
  expect([await isHit(KEY), await isHit(KEY), await isHit(OTHER_KEY)]).toEqual([false, true, false]);
  await weir.send(`/a?key=${OTHER_KEY}`, { method: "PUT" });
  expect(await isHit(KEY)).toBe(false);
});
