import { describe, expect, it } from "vitest";
import { parseConfig } from "../../gateway/config/parse.ts";
import { pickByKey, seedsOf } from "../../gateway/policies/split/sticky.ts";
import { hash } from "../../gateway/upstream/balancing/ring.ts";
import { Dice } from "../diagnosis/trial/dice.ts";
import { backend } from "../support/backend.ts";
import { gateway, proxyTo } from "../support/gateway.ts";
import { release, splitOf, version } from "./support.ts";

const USERS = Array.from({ length: 2000 }, (_, nth) => hash(`user-${nth}`));
const SET = { by: "cookie:v", set_cookie: true };

function assign(weights: [string, number][]): string[] {
  const seeds = seedsOf(weights.map(([name]) => name));
  const shares = weights.map(([name, weight], nth) => ({ name, weight, seed: seeds[nth] }));
  return USERS.map((user) => pickByKey(shares, user).name);
}

function cookieOf({ headers }: { headers: { "set-cookie"?: string[] } }): string {
  expect(headers["set-cookie"]).toHaveLength(1);
  return headers["set-cookie"][0].split(";")[0];
}

describe("split_by", () => {
  it("follows the weights, and moves users only to a canary that grows, in any order of the list", () => {
    const dice = new Dice("splits");
    const shuffled = <Item>(items: Item[]) =>
      items
        .map((item) => ({ item, place: dice.next() }))
        .sort((a, b) => a.place - b.place)
        .map(({ item }) => item);
    for (let round = 0; round < 60; round++) {
      const others = Array.from(
        { length: dice.whole(1, 4) },
        () => [dice.text("abcdef", 6), dice.whole(1, 50)] as const,
      );
      const sum = others.reduce((total, [, weight]) => total + weight, 0);
      const at = (canary: number, factor: number) =>
        assign(
          shuffled([
            ["canary", canary],
            ...others.map(([name, weight]): [string, number] => [name, weight * factor]),
          ]),
        );
      const weight = dice.whole(0, 40);
      const raised = weight + dice.whole(1, 40);
      const [before, after] = [at(weight, 2), at(raised, dice.whole(1, 2))];
      expect(after.filter((name, nth) => name !== before[nth] && name !== "canary")).toEqual([]);
      const share = before.filter((name) => name === "canary").length / USERS.length;
      expect(Math.abs(share - weight / (weight + 2 * sum))).toBeLessThan(weight === 0 ? 1e-9 : 0.045);
    }
  });

  it("gives an upstream that is listed twice both its shares", () => {
    const names = assign([
      ["a", 1],
      ["a", 1],
      ["b", 2],
    ]);
    expect(names.filter((name) => name === "a").length / USERS.length).toBeCloseTo(0.5, 1);
  });

  it("sends a user to the same version on every replica, and draws for a request without the key", async () => {
    const route = { split_by: "header:X-User", split_guard: false };
    const one = await release(200, route);
    const other = await release(200, { ...route, split: splitOf({ canary: 3, stable: 7 }) });
    const user = (nth: number) => ({ "x-user": `u${nth}` });
    const versions = await one.load(20, user);
    expect(new Set(versions).size).toBe(2);
    expect(await one.load(20, user)).toEqual(versions);
    expect(await other.load(20, user)).toEqual(versions);
    expect(new Set(await one.load(20)).size).toBe(2);
  });

  it("leaves the hosts of each version evenly used, when they hash by the same key", () => {
    const names = assign([
      ["stable", 9],
      ["canary", 1],
    ]);
    const ofCanary = USERS.filter((_, nth) => names[nth] === "canary");
    expect(ofCanary.filter((key) => key < 2 ** 31).length / ofCanary.length).toBeCloseTo(0.5, 0.8);
  });
});

describe("set_cookie", () => {
  it("gives a new client the cookie that leads back to the version it got", async () => {
    const weir = await release(200, { split_by: SET });
    for (let client = 0; client < 15; client++) {
      const first = await weir.send();
      expect(first.headers["set-cookie"][0]).toMatch(/^v=[\w-]{16}; Path=\/; HttpOnly; SameSite=Lax$/);
      const again = await weir.send("/", { headers: { cookie: `a=b; ${cookieOf(first)}` } });
      expect([again.text, again.headers["set-cookie"]]).toEqual([first.text, undefined]);
    }
  });

  it.each(["upstream", "route"])(
    "keeps a new client on its first host, by the %s's hash_by",
    async (level) => {
      const hosts = await Promise.all(["a", "b", "c"].map((name) => version(name)));
      const set_cookie = { lifetime: "365d", path: "/shop", attributes: "Secure" };
      const hash_by = { by: "cookie:h", set_cookie };
      const weir = await proxyTo(hosts, {
        upstream: { balance: "hash", ...(level === "upstream" && { hash_by }) },
        route: level === "route" ? { hash_by } : {},
      });
      for (let client = 0; client < 10; client++) {
        const first = await weir.send();
        expect(first.headers["set-cookie"][0]).toMatch(/^h=[\w-]+; Max-Age=31536000; Path=\/shop; Secure$/);
        expect((await weir.send("/", { headers: { cookie: cookieOf(first) } })).text).toBe(first.text);
      }
    },
  );

  it("sets a cookie once if split_by and hash_by share it, and none that was not asked for", async () => {
    const { address } = await version("a");
    const weir = await gateway({
      upstreams: { app: { hosts: [address], balance: "hash", hash_by: "cookie:v" } },
      routes: [
        { match: { prefix: "/both" }, split: splitOf({ app: 1 }), split_by: SET, hash_by: SET },
        { split: splitOf({ app: 1 }), split_by: "cookie:v" },
      ],
    });
    cookieOf(await weir.send("/both"));
    expect((await weir.send()).headers).not.toHaveProperty("set-cookie");
    expect(weir.running.config.upstreams.app.hash_by).toBe("cookie:v");
  });

  it("yields to a cookie of that name from the upstream", async () => {
    const weir = await release(200, { split_by: SET });
    weir.stable.headers = weir.canary.headers = { "set-cookie": "v=session" };
    expect((await weir.send()).headers["set-cookie"]).toEqual(["v=session"]);
  });

  it("is never stored or shared by the cache, and tells caches further out the same", async () => {
    let answer = () => {};
    const gate = new Promise<void>((resolve) => {
      answer = resolve;
    });
    const headers = { "cache-control": "public, max-age=60, s-maxage=90", "cdn-cache-control": "max-age=90" };
    const app = await backend((reply) => gate.then(() => reply.writeHead(200, headers).end()));
    const weir = await proxyTo(app, { upstream: { balance: "hash", hash_by: SET }, route: { cache: true } });
    const waiting = [weir.send(), weir.send(), weir.send()];
    await expect.poll(() => weir.running.services.records.inFlight.size).toBe(3);
    answer();
    const replies = [...(await Promise.all(waiting)), await weir.send()];
    expect(new Set(replies.map(cookieOf)).size).toBe(4);
    for (const { headers } of replies)
      expect([headers["cache-control"], headers["cdn-cache-control"]]).toEqual([
        "private, max-age=60",
        undefined,
      ]);

    expect(app.seen).toHaveLength(1);

    const known = await weir.send("/", { headers: { cookie: cookieOf(replies[0]) } });
    expect(known.headers).toMatchObject(headers);
    expect(known.headers).not.toHaveProperty("set-cookie");
  });

  it.each([
    [{ by: "ip", set_cookie: true }, /set_cookie: needs "by: cookie:NAME"/],
    [{ by: "cookie:a;b", set_cookie: true }, /set_cookie: needs "by: cookie:NAME"/],
    [{ by: "cookie:v", set_cookie: { path: "/a; Secure" } }, /path: expected a path/],
    [{ by: "cookie:v", set_cookie: { attributes: "a=b\r\nx: y" } }, /expected one attribute/],
    [{ by: "cookie:v", set_cookie: { attributes: "Max-Age=5" } }, /"lifetime"/],
    [{ by: "cookie:v", set_cookie: { lifetime: "401d" } }, /the most allowed, 400d/],
    ["body", /split_by: expected ip, path/],
  ])("refuses %j", (split_by, message) => {
    const upstreams = { app: { hosts: ["127.0.0.1:1"] } };
    expect(() => parseConfig({ upstreams, routes: [{ split: splitOf({ app: 1 }), split_by }] })).toThrow(
      message,
    );
  });
});

it.each([
  ["upstreams", "b"],
  ["shares of one upstream", "a"],
])("the cache keeps the replies of two %s apart", async (_, second) => {
  const app = await backend((reply, { headers }) =>
    reply.writeHead(200, { "cache-control": "public, max-age=60" }).end(headers["x-version"]),
  );
  const split = ["a", second].map((upstream, nth) => ({
    upstream,
    weight: 1,
    request_headers: { set: { "x-version": `v${nth}` } },
    response_headers: { set: { "x-share": `v${nth}` } },
  }));
  const weir = await gateway({
    upstreams: { a: { hosts: [app.address] }, b: { hosts: [app.address] } },
    routes: [{ split, split_by: "header:x-lot", cache: true }],
  });
  for (let group = 0; group < 12; group++) {
    const { text, headers } = await weir.send("/", { headers: { "x-lot": `${group}`.repeat(3) } });
    expect(text).toBe(headers["x-share"]);
  }
  expect(app.seen).toHaveLength(2);
});
