import { describe, expect, it } from "vitest";
import { backend } from "../support/backend.ts";
import { gateway, proxyTo } from "../support/gateway.ts";
import { cached, heldBackend, purge } from "./support.ts";

describe("writes", () => {
  it("outdate every user's copy of their URL, through any route", async () => {
    const app = await backend((reply, _, nth) => reply.end(`reply ${nth}`));
    const weir = await gateway({
      upstreams: { app: { hosts: app.address } },
      routes: [
        { match: { method: "GET" }, upstream: "app", cache: { ttl: "1h", per_user: true } },
        { upstream: "app" },
      ],
    });
    const read = async () => [
      (await weir.send("/a")).text,
      (await weir.send("/a", { headers: { cookie: "ann" } })).text,
      (await weir.send("/b")).text,
    ];
    await read();
    await weir.send("/a", { method: "PUT", body: "new" });
    expect(await read()).toEqual(["reply 5", "reply 6", "reply 3"]);
  });

  it.each([
    ["/a", "reply 3"],
    ["http://elsewhere.test/a", "reply 1"],
  ])("with the Location %s leave %s", async (location, text) => {
    const { weir, get } = await cached({ ttl: "1h" }, { location });
    await get({}, "/a");
    await weir.send("/new", { method: "POST" });
    expect(await get({}, "/a")).toBe(text);
  });

  it("outdate each spelling of their path, though no two share a copy", async () => {
    const { weir, get } = await cached({ ttl: "1h" });
    const read = async () => [await get({}, "/caf%C3%A9"), await get({}, "/%63af%c3%a9")];
    expect(await read()).toEqual(["reply 1", "reply 2"]);
    await weir.send("/caf%c3%A9", { method: "PUT" });
    expect(await read()).toEqual(["reply 4", "reply 5"]);
    expect(await purge(weir, "?path=/caf%C3%A9")).toMatchObject({ purged: 2 });
  });

  it("change nothing when they are refused", async () => {
    const { weir, get, state } = await cached({ ttl: "1h" });
    await get();
    state.status = 403;
    await weir.send("/", { method: "DELETE" });
    expect(await get()).toBe("reply 1");
  });

  it("that fail leave a copy that is good only for an outage", async () => {
    const { weir, get, state } = await cached({ ttl: "1h" });
    await get();
    state.status = 500;
    await weir.send("/", { method: "POST" });
    expect(await weir.send()).toMatchObject({
      text: "reply 1",
      headers: { "x-weir-fallback": "cache; reason=500" },
    });
    state.status = 200;
    expect(await get()).toBe("reply 4");
  });
});

it.each(["write", "purge"])("neither shares nor stores a read that a %s overtook", async (overtaker) => {
  const app = await heldBackend();
  const weir = await proxyTo(app, { route: { cache: { ttl: "1h" } } });
  const early = weir.send();
  const overtaken = await app.reply(1);
  if (overtaker === "write") {
    const write = weir.send("/", { method: "PUT" });
    (await app.reply(2)).end();
    await write;
  } else {
    await purge(weir);
  }
  const nth = app.seen.length + 1;
  const late = weir.send();
  const current = await app.reply(nth);
  overtaken.end("old");
  await early;
  expect(await weir.metric("weir_cache_entries")).toBe(0);
  current.end("new");
  expect([(await late).text, (await weir.send()).text]).toEqual(["new", "new"]);
});

describe("a purge", () => {
  async function filled() {
    const { weir, get } = await cached({ ttl: "1h" });
    for (const path of ["/a", "/a?page=2", "/ab", "/caf%C3%A9"]) await get({ host: "shop.test" }, path);
    await get({ host: "blog.test" }, "/a");
    return weir;
  }

  it.each([
    ["", 5],
    ["?route=main", 5],
    ["?path=/a", 3],
    ["?prefix=/a&host=Shop.test", 3],
    ["?path=/caf%C3%A9", 1],
  ])("with %j drops %i replies", async (query, purged) => {
    const weir = await filled();
    expect(await purge(weir, query)).toEqual({ status: 200, purged });
    expect(await weir.metric("weir_cache_entries")).toBe(5 - purged);
  });

  it("refuses a filter that it does not understand", async () => {
    const weir = await filled();
    expect(await purge(weir, "?prefx=/a")).toMatchObject({
      status: 400,
      detail: expect.stringContaining("prefx"),
    });
    expect(await purge(weir, "?prefix=")).toMatchObject({ status: 400 });
    expect(await purge(weir, "?route=other")).toMatchObject({ status: 404 });
    expect(await weir.metric("weir_cache_entries")).toBe(5);
  });
});
