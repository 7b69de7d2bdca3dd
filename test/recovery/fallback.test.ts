import { once } from "node:events";
import { createServer, request } from "node:http";
import { text } from "node:stream/consumers";
import { describe, expect, it, vi } from "vitest";
import { parseConfig } from "../../gateway/config/parse.ts";
import { backend, deadAddress, serve } from "../support/backend.ts";
import { proxyTo } from "../support/gateway.ts";
import { cached, heldBackend, times } from "./support.ts";

const DEFAULT = { respond: { json: [] } };

function withBackup(main: Parameters<typeof proxyTo>[0], backup: { address: string }, route: object = {}) {
  return proxyTo(main, {
    route: { fallback: "backup", ...route },
    upstreams: { backup: { hosts: backup.address } },
  });
}

it("answers every GET while every host is down, and still shows the outage", async () => {
  const hosts = [await backend(), await backend()];
  const weir = await proxyTo(hosts, {
    upstream: { outlier: { max_ejection_percent: 100 } },
    route: { cache: { ttl: "1s", stale_if_error: "1h" }, fallback: DEFAULT },
  });
  await weir.send("/known");
  for (const host of hosts) await host.close();
  await weir.clock.advance(5000);

  for (let round = 0; round < 10; round++) {
    expect(await weir.send("/known")).toMatchObject({
      status: 200,
      text: "status 200",
      headers: { age: "5" },
    });
    expect(await weir.send(`/new/${round}`)).toMatchObject({ status: 200, text: "[]" });
  }
  const burst = await Promise.all(times(50, (index) => weir.send(index % 2 ? "/known" : "/new")));
  expect(new Set(burst.map(({ status, headers }) => `${status} ${headers["x-weir-fallback"]}`))).toEqual(
    new Set(["200 cache; reason=no_healthy_upstream", "200 respond; reason=no_healthy_upstream"]),
  );
  await weir.ended(71);
  expect(await weir.metric("weir_host_ejected")).toBe(2);
  expect(await weir.metric("weir_fallbacks_total", { source: "cache" })).toBe(35);
  expect(await weir.metric("weir_fallbacks_total", { source: "respond" })).toBe(35);
  await expect
    .poll(() => weir.logs.findLast((line) => line.path === "/known"))
    .toMatchObject({
      cache: "stale",
      fallback: { source: "cache", reason: "no_healthy_upstream" },
    });
});

describe("a stale reply", () => {
  it.each([
    [{}, 11_000],
    [{ "cache-control": "max-age=1, stale-if-error=3" }, 4000],
    [{ "cache-control": "max-age=1, must-revalidate" }, 1000],
    [{ "cache-control": "s-maxage=1" }, 1000],
  ])("with %j serves for %i ms, ahead of the chain", async (headers, ms) => {
    const { weir, get, state } = await cached({ ttl: "1s", stale_if_error: "10s" }, headers, {
      fallback: DEFAULT,
    });
    await get();
    state.status = 503;
    await weir.clock.advance(ms - 1);
    expect(await get()).toBe("reply 1");
    await weir.clock.advance(1);
    expect(await get()).toBe("[]");
  });

  it("is gone once the upstream has withdrawn it", async () => {
    const { weir, get, state } = await cached({ stale_if_error: "1h" });
    for (state.status of [200, 403]) await get();
    state.status = 503;
    expect((await weir.send()).status).toBe(503);
  });
});

describe("another upstream", () => {
  it("is asked after the retries, with a timeout and retries of its own", async () => {
    const [main, backup] = [await heldBackend(), await heldBackend()];
    const weir = await withBackup(main, backup, { timeout: "1s", retry: true });
    const reply = weir.send("/orders", { method: "PUT", body: "order" });
    await main.reply();
    await weir.clock.advance(1999);
    (await backup.reply(1)).writeHead(503).end();
    (await backup.reply(2)).end("backup");

    expect(await reply).toMatchObject({
      text: "backup",
      headers: { "x-weir-fallback": "upstream; reason=timeout" },
    });
    expect(String(backup.seen[1]?.body)).toBe("order");
    expect((await weir.ended()).attempts.map(({ kind, upstream }) => `${kind} ${upstream}`)).toEqual([
      "first app",
      "fallback backup",
      "retry backup",
    ]);
  });

  it("gives way to the next step when it fails, and to the first failure at the end", async () => {
    const [main, backup] = [await backend(503), await backend(500)];
    expect((await (await withBackup(main, backup, { fallback: ["backup", DEFAULT] })).send()).text).toBe(
      "[]",
    );
    const last = await (await withBackup(main, backup)).send();
    expect([last.text, last.headers["x-weir-fallback"]]).toEqual(["status 503", undefined]);
  });

  it("gets a POST only if no host can have acted on it, or `methods` allows", async () => {
    const [failing, backup] = [await backend(500), await backend()];
    const post = async (main: Parameters<typeof proxyTo>[0], route?: object) =>
      (await (await withBackup(main, backup, route)).send("/", { method: "POST", body: "order" })).status;
    expect(await post(failing)).toBe(500);
    expect(await post(await deadAddress())).toBe(200);
    expect(await post(failing, { fallback: { upstream: "backup", methods: "post" } })).toBe(200);
    expect(await post(failing, { fallback: { upstream: "backup", methods: "*" }, max_replay_body: 2 })).toBe(
      500,
    );
    expect(backup.seen.map(({ body }) => String(body))).toEqual(["order", "order"]);
  });

  it("is not sent the cache's validators, and its reply is not stored", async () => {
    const main = await backend((reply, _, nth) =>
      reply.writeHead(nth === 2 ? 500 : 200, { etag: '"1"' }).end("main"),
    );
    const backup = await backend((reply) => reply.end("backup"));
    const weir = await withBackup(main, backup, { cache: { ttl: "1s" } });
    await weir.send();
    await weir.clock.advance(1000);
    expect([(await weir.send()).text, (await weir.send()).text]).toEqual(["backup", "main"]);
    expect(backup.seen[0]?.headers["if-none-match"]).toBeUndefined();
  });
});

describe("a fixed reply", () => {
  it.each([
    [undefined, [500, 503]],
    [404, [404]],
    [
      ["4xx", "Gateway-Error"],
      [404, 429, 503],
    ],
    [["failure", "timeout"], []],
  ])("with on: %j stands in for %j", async (on, replaced) => {
    const app = await backend((reply, { url }) => reply.writeHead(Number(url.slice(1))).end());
    const weir = await proxyTo(app, { route: { fallback: { ...DEFAULT, ...(on && { on }) } } });
    const found = [];
    for (const status of [200, 404, 429, 500, 503])
      if ((await weir.send(`/${status}`)).text === "[]") found.push(status);
    expect(found).toEqual(replaced);
  });

  it("can be set off by one cause, and is not to be kept by other caches", async () => {
    const weir = await proxyTo(await deadAddress(), {
      route: {
        fallback: [
          { respond: { body: "slow" }, on: "timeout" },
          { respond: { body: "down" }, on: "connect-failure" },
        ],
      },
    });
    expect(await weir.send()).toMatchObject({ text: "down", headers: { "cache-control": "no-store" } });
  });

  it("does not tell a client that a lost write succeeded", async () => {
    const weir = await proxyTo(await deadAddress(), {
      route: { fallback: [DEFAULT, { respond: { status: 503, body: "later" } }] },
    });
    for (const method of ["POST", "PUT", "DELETE"])
      expect((await weir.send("/", { method })).text).toBe("later");
  });
});

it.each([
  [{ on: "5xx" }, "needs one of upstream, respond"],
  [{ upstream: "nowhere" }, 'no upstream is named "nowhere"'],
  [{ ...DEFAULT, on: "rate_limited" }, 'got "rate_limited"'],
])("refuses the step %j", (fallback, message) => {
  const config = { upstreams: { app: { hosts: "127.0.0.1:1" } }, routes: [{ upstream: "app", fallback }] };
  expect(() => parseConfig(config)).toThrow(message);
});

it.each(["by itself", "once it has the whole upload"])(
  "passes on whole a 503 that a host begins during an upload, and ends %s after the fallback has failed",
  async (when) => {
    const failed = vi.fn();
    const app = await serve(
      createServer(async (incoming, reply) => {
        reply.writeHead(503).write("try ");
        if (when === "by itself") await vi.waitUntil(() => failed.mock.calls.length, { timeout: 20_000 });
        reply.end(when === "by itself" ? "later" : await text(incoming));
      }),
    );
    const backup = await serve(createServer((_, reply) => reply.writeHead(502).end(failed)));
    const weir = await withBackup(app, backup, { fallback: { upstream: "backup", on: ["5xx"] } });
    const upload = request(weir.url, { method: "PUT", agent: false }).on("error", () => {});
    upload.write("la");
    const [reply] = await once(upload, "response");
    if (when !== "by itself") upload.end("ter");
    expect([reply.statusCode, await text(reply)]).toEqual([503, "try later"]);
    expect(failed).toHaveBeenCalled();
    upload.destroy();
  },
);
