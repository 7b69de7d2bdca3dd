import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { identityOf } from "../../gateway/config/schema/index.ts";
import { heldBackend, inFlight, tokenEndpoint } from "../recovery/support.ts";
import { backend } from "../support/backend.ts";
import { dial } from "../support/client.ts";
import { gateway } from "../support/gateway.ts";
import { configOf } from "./support.ts";

describe("a request that runs through a change of hosts and credentials", () => {
  /** The upstream `app` moves from one provider to another. */
  async function moving(route: object, upstream: object = {}) {
    const [old, spare, next, front] = [
      await heldBackend(),
      await backend(),
      await backend(),
      await heldBackend(),
    ];
    const [oldIssuer, newIssuer] = [await tokenEndpoint(), await tokenEndpoint()];
    const version = (hosts: { address: string }[], { credentials }: typeof oldIssuer) => ({
      upstreams: {
        app: { hosts: hosts.map(({ address }) => address), credentials, ...upstream },
        front: { hosts: front.address },
      },
      routes: { upstream: "app", ...route },
    });
    const weir = await gateway(version([old], oldIssuer));
    const moveTo = (...hosts: { address: string }[]) =>
      weir.running.apply(configOf(version(hosts, newIssuer)));
    return { weir, old, spare, next, front, moveTo, newIssuer };
  }

  it("retries on its own host, while a new request goes to the new one", async () => {
    const { weir, old, next, moveTo, newIssuer } = await moving({ retry: true });
    const reply = weir.send("/running");
    const first = await old.reply();
    await moveTo(next);
    first.writeHead(503).end();
    (await old.reply(2)).end("old");
    expect((await reply).text).toBe("old");
    expect(newIssuer.seen).toEqual([]);
    await weir.send("/new");
    expect(next.seen.map(({ url }) => url)).toEqual(["/new"]);
  });

  it("does not hedge to a host that was added", async () => {
    const { weir, old, spare, next, moveTo } = await moving({ hedge_after: "50ms" });
    const reply = weir.send();
    const first = await old.reply();
    await moveTo(old, spare, next);
    await weir.clock.advance(50);
    first.end("old");
    expect((await reply).text).toBe("old");
    expect([spare.seen, next.seen]).toEqual([[], []]);
  });

  it("falls back to the hosts that it began with", async () => {
    const { weir, old, next, front, moveTo } = await moving({ upstream: "front", fallback: "app" });
    const reply = weir.send();
    const first = await front.reply();
    await moveTo(next);
    first.writeHead(503).end();
    (await old.reply()).end("old");
    expect((await reply).text).toBe("old");
    expect(next.seen).toEqual([]);
  });

  it("leaves the queue for the hosts that it began with", async () => {
    const { weir, old, next, moveTo } = await moving({}, { max_connections: 1 });
    const replies = Promise.all([weir.send(), weir.send()]);
    const first = await old.reply();
    await inFlight(weir, 2);
    await moveTo(next);
    first.end("one");
    (await old.reply(2)).end("two");
    expect((await replies).map(({ text }) => text).sort()).toEqual(["one", "two"]);
    expect(next.seen).toEqual([]);
  });

  it("is copied to the mirror that it began with", async () => {
    const { weir, old, next, front, moveTo } = await moving({ upstream: "front", mirror: "app" });
    const client = await dial(weir.url);
    client.socket.write("POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 2\r\n\r\na");
    await inFlight(weir, 1);
    await moveTo(next);
    client.socket.write("b");
    (await front.reply()).end();
    (await old.reply()).end();
    await expect.poll(() => weir.copies).toMatchObject([{ result: "answered" }]);
    expect(next.seen).toEqual([]);
  });

  it("gets no host at all once its own are forgotten", async () => {
    const { weir, old, spare, next, moveTo } = await moving({ retry: true });
    const reply = weir.send();
    const first = await old.reply();
    for (let round = 0; round < 20; round++) await moveTo(round % 2 === 0 ? spare : next);
    first.writeHead(503).end();
    expect((await reply).status).toBe(503);
    expect([old.seen.length, spare.seen.length, next.seen.length]).toEqual([1, 0, 0]);
  });
});

describe("an unnamed route, when another to its upstream is inserted above it", () => {
  async function displaced(keys: object) {
    const app = await backend((reply, _, nth) => reply.end(`reply ${nth}`));
    const upstreams = { app: { hosts: app.address }, staging: { hosts: (await backend()).address } };
    const route = (prefix: string) => ({ match: { prefix }, upstream: "app", ...keys });
    const weir = await gateway({ upstreams, routes: [route("/old")] });
    await weir.send("/old");
    const insert = () => weir.running.apply(configOf({ upstreams, routes: [route("/new"), route("/old")] }));
    return { weir, insert };
  }

  it("keeps its buckets, under the name of its new place", async () => {
    const { weir, insert } = await displaced({ rate_limit: { requests: 1, per: "1h" } });
    await insert();
    expect([(await weir.send("/old")).status, (await weir.send("/new")).status]).toEqual([429, 200]);
    expect(await weir.ended(2)).toMatchObject({ route: "app-2" });
  });

  it("keeps its cached replies", async () => {
    const { weir, insert } = await displaced({ cache: { ttl: "1h" } });
    await insert();
    expect((await weir.send("/old")).text).toBe("reply 1");
    expect(weir.running.services.caches.purge(({ scope }) => scope.route === "app-2")).toBe(1);
  });

  it("keeps its comparisons", async () => {
    const { weir, insert } = await displaced({ mirror: { upstream: "staging", compare: true } });
    const { comparisons } = weir.running.services;
    await expect.poll(() => comparisons.report("app")[0]?.compared).toBe(1);
    await insert();
    expect(comparisons.report()).toMatchObject([
      { route: "app", compared: 0 },
      { route: "app-2", compared: 1 },
    ]);
  });
});

it("gives each route an identity of its own, which no other route's arrival changes", () => {
  const route = fc.record({ prefix: fc.constantFrom("/a", "/b", "/c"), upstream: fc.constantFrom("x", "y") });
  const identities = (routes: { prefix: string; upstream: string }[]) =>
    configOf({
      upstreams: { x: { hosts: "127.0.0.1:1" }, y: { hosts: "127.0.0.1:1" } },
      routes: routes.map(({ prefix, upstream }) => ({ match: { prefix }, upstream })),
    }).routes.map(identityOf);
  fc.assert(
    fc.property(fc.array(route, { minLength: 1 }), fc.nat(), (routes, place) => {
      const at = place % routes.length;
      const after = identities(routes.toSpliced(at, 0, { prefix: "/new", upstream: "x" }));
      expect(new Set(after).size).toBe(after.length);
      expect(after.toSpliced(at, 1)).toEqual(identities(routes));
    }),
    { seed: 1, numRuns: 30 },
  );
});

it("serves the last of many routes, whose pipeline waits for its first request", async () => {
  const version = (body: string) => ({
    routes: Array.from({ length: 150 }, (_, index) => ({
      match: { prefix: `/${index}` },
      respond: { body: `${body} ${index}` },
    })),
  });
  const weir = await gateway(version("old"));
  expect((await weir.send("/149")).text).toBe("old 149");
  await weir.running.apply(configOf(version("new")));
  expect((await weir.send("/149")).text).toBe("new 149");
});
