import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { balancer } from "../../gateway/upstream/balancing/balancers.ts";
import { shares } from "../../gateway/upstream/balancing/priorities.ts";
import { hash, Ring } from "../../gateway/upstream/balancing/ring.ts";
import { seeded } from "../support/clock.ts";
import { gateway, proxyTo } from "../support/gateway.ts";
import { answers, app, holdingHost, host, reconfigure, tally, upstreamsOf, type Weir } from "./support.ts";

const three = () => Promise.all(["a", "b", "c"].map((name) => host(name)));
const ejectAtOnce = { consecutive_5xx: 1, max_ejection_percent: 100 };

describe("turns", () => {
  it("go round in order, and carry on through a reload", async () => {
    const hosts = await three();
    const weir = await proxyTo(hosts);
    expect((await answers(weir, 4)).join("")).toBe("abca");
    await reconfigure(weir, { hosts: hosts.map(({ address }) => address) });
    expect((await answers(weir, 2)).join("")).toBe("bc");
  });

  it("follow weights, with a heavy host's turns spread out", async () => {
    const [a, b] = await three();
    const hosts = [
      { address: a.address, weight: 700 },
      { address: b.address, weight: 300 },
    ];
    const order = await answers(await proxyTo([], { upstream: { hosts } }), 10);
    expect(tally(order)).toEqual({ a: 7, b: 3 });
    expect(order.join("")).not.toMatch(/aaaa|bb/);
  });

  it("give every host exactly its weight in each lap, whatever the weights", () => {
    const lap = fc.property(
      fc.array(fc.integer({ min: 1, max: 60 }), { minLength: 1, maxLength: 30 }),
      (weights) => {
        const hosts = weights.map((weight) => ({ weight, inFlight: 0, picked: 0 }));
        const pick = balancer("round_robin", seeded(1));
        for (let turns = weights.reduce((sum, weight) => sum + weight); turns > 0; turns--)
          pick(hosts).picked++;
        expect(hosts.map(({ picked }) => picked)).toEqual(weights);
      },
    );
    fc.assert(lap, { seed: 1 });
  });

  it("are drawn by weight under `random`", async () => {
    const [a, b] = await three();
    let roll = 0;
    const upstream = { balance: "random", hosts: [{ address: a.address, weight: 3 }, b.address] };
    const weir = await proxyTo([], { upstream }, { random: () => roll });
    const picked = [];
    for (roll of [0, 0.749, 0.75, 0.999]) picked.push((await weir.send()).text);
    expect(picked).toEqual(["a", "a", "b", "b"]);
  });

  it("pass a busy host by under `least_request`", async () => {
    const busy = await holdingHost();
    const weir = await proxyTo([busy, await host("free")], { upstream: { balance: "least_request" } });
    const slow = weir.send();
    await busy.holds(1);
    expect(tally(await answers(weir, 5))).toEqual({ free: 5 });
    busy.held[0].end();
    await slow;
  });

  it.each(["round_robin", "least_request", "random", "hash"])(
    "take a retry to another host under %s",
    async (balance) => {
      const hosts = await Promise.all([1, 2, 3].map(() => host("h", 503)));
      const weir = await proxyTo(hosts, { upstream: { balance }, route: { retry: true } });
      await weir.send();
      expect(hosts.map(({ served }) => served)).toEqual([1, 1, 1]);
    },
  );

  it.each(["round_robin", "least_request", "random", "hash"])(
    "look at only a few of 1,000 hosts under %s",
    async (balance) => {
      const hosts = Array.from({ length: 1000 }, (_, i) => ({
        address: `127.0.0.1:${i + 1}`,
        weight: 1 + (i % 7),
      }));
      const upstream = app(await proxyTo([], { upstream: { balance, hosts } }, { random: seeded(1) }));
      const attempts: object[] = [];
      const admit = (kind: string) => {
        const lease = upstream.admit({ kind, exchange: { client: "127.0.0.1", attempts }, request: {} });
        attempts.push({ upstream: "app", host: lease.host.label });
      };
      admit("first");
      const looked = new Set();
      for (const each of upstream.hosts) {
        for (const key of ["label", "weight", "outlier"]) {
          const value = each[key];
          Object.defineProperty(each, key, { get: () => looked.add(each) && value });
        }
      }
      for (const kind of ["first", "retry", "hedge"]) admit(kind);
      expect(looked.size).toBeLessThan(12);
    },
  );
});

describe("hashing", () => {
  const keys = Array.from({ length: 12 }, (_, i) => `user-${i}`);
  async function homes(weir: Weir) {
    const found = [];
    for (const key of keys) found.push((await weir.send("/", { headers: { "x-user": key } })).text);
    return found;
  }

  it.each([
    ["header:X-User", (key, n) => [`/${n}`, { headers: { "x-user": key } }]],
    ["cookie:Sid", (key, n) => ["/", { headers: { cookie: `xSid=${n}; Sid=${key}; z=${n}` } }]],
    ["query:u", (key, n) => [`/?uu=${n}&u=${key}`]],
    ["path", (key, n) => [`/${key}?n=${n}`]],
    ["ip", (key, n) => [`/${n}`, { localAddress: `127.0.0.${keys.indexOf(key) + 1}` }]],
  ])("by %s keeps a key on one host, and spreads keys", async (hash_by, request) => {
    const weir = await proxyTo(
      await Promise.all([..."abcdef"].map((name) => host(name))),
      { upstream: { balance: "hash", hash_by } },
      { random: seeded(1) },
    );
    const used = new Set();
    for (const key of keys) {
      const { text } = await weir.send(...request(key, 1));
      expect((await weir.send(...request(key, 2))).text).toBe(text);
      used.add(text);
    }
    expect(used.size).toBeGreaterThan(1);
  });

  it("takes a route's key over the upstream's, and spreads requests that lack it", async () => {
    const config = { upstream: { balance: "hash" }, route: { hash_by: "header:x-user" } };
    const weir = await proxyTo(await three(), config, { random: seeded(1) });
    expect(new Set(await answers(weir, 12)).size).toBe(3);
    expect(new Set(await answers(weir, 6, "/", { headers: { "x-user": "u" } })).size).toBe(1);
  });

  it("moves only an ejected host's clients, and probes it with one of them", async () => {
    const hosts = await three();
    const weir = await proxyTo(hosts, {
      upstream: { balance: "hash", hash_by: "header:x-user", outlier: ejectAtOnce },
    });
    const before = await homes(weir);
    const name = before.at(-1);
    const failing = hosts["abc".indexOf(name)];
    failing.status = 500;
    await homes(weir);
    const during = await homes(weir);
    expect(during).not.toContain(name);
    expect(during.filter((_, i) => before[i] !== name)).toEqual(before.filter((home) => home !== name));

    failing.status = 200;
    await weir.clock.advance(30_000);
    expect(await homes(weir)).toEqual(before);
  });

  it("follows a reload that swaps a host", async () => {
    const [a, b, c] = await three();
    const upstream = { balance: "hash", hash_by: "header:x-user" };
    const weir = await proxyTo([a, b], { upstream });
    const before = await homes(weir);
    await reconfigure(weir, { ...upstream, hosts: [a.address, c.address] });
    expect(await homes(weir)).not.toContain("b");
    await reconfigure(weir, { ...upstream, hosts: [a.address, b.address] });
    expect(await homes(weir)).toEqual(before);
  });

  it("shares keys by weight, and gives a new host keys without shuffling the rest", () => {
    const members = [2, 1, 1, 1, 1].map((weight, i) => ({ label: `10.0.0.${i}:80`, weight }));
    const owners = (ring: Ring<(typeof members)[number]>) =>
      Array.from({ length: 6000 }, (_, i) => ring.find(hash(`key-${i}`), () => true)?.label);
    const before = owners(new Ring(members));
    for (const { label, weight } of members)
      expect(Math.abs(tally(before)[label] / weight - 1000)).toBeLessThan(200);

    const after = owners(new Ring([{ label: "new", weight: 1 }, ...members.toReversed()]));
    expect(new Set(after.filter((owner, i) => owner !== before[i]))).toEqual(new Set(["new"]));
  });

  it("gives a key the same host whether another is passed over or was never listed", () => {
    const members = Array.from({ length: 40 }, (_, i) => ({ label: `10.0.0.${i}:80`, weight: 1 }));
    const isIn = ({ label }) => label.endsWith("7:80");
    const [all, few] = [new Ring(members), new Ring(members.filter(isIn))];
    const keys = [0, 2 ** 32 - 1, ...Array.from({ length: 2000 }, (_, i) => hash(`key-${i}`))];
    expect(keys.map((key) => all.find(key, isIn))).toEqual(keys.map((key) => few.find(key, () => true)));
  });
});

describe("priorities", () => {
  it("keep a standby idle until every host before it is out, and fail back by a probe", async () => {
    const [a, b, standby] = await three();
    const hosts = [a.address, b.address, { address: standby.address, priority: 5 }];
    const weir = await proxyTo([], { upstream: { hosts, outlier: ejectAtOnce } });
    a.status = 500;
    expect((await answers(weir, 3)).join("")).toBe("abb");
    b.status = 500;
    expect((await answers(weir, 3)).join("")).toBe("bcc");
    a.status = 200;
    await weir.clock.advance(30_000);
    expect((await answers(weir, 4)).join("")).toBe("abaa");
  });

  it("let a retry reach the standby once the others have been tried", async () => {
    const hosts = [(await host("a", 503)).address, { address: (await host("standby")).address, priority: 1 }];
    const weir = await proxyTo([], { upstream: { hosts }, route: { retry: true } });
    expect(await answers(weir, 1)).toEqual(["standby"]);
  });

  it("spill 30% when half of the first priority is out and the factor is 1.4", async () => {
    const [a, b, standby] = await three();
    const hosts = [a.address, b.address, { address: standby.address, priority: 1 }];
    let roll = 0;
    const weir = await proxyTo(
      [],
      { upstream: { hosts, spill_factor: 1.4, outlier: ejectAtOnce } },
      { random: () => roll },
    );
    a.status = 500;
    await weir.send();
    const picked = [];
    for (roll of [0.69, 0.7]) picked.push((await weir.send()).text);
    expect(picked).toEqual(["b", "c"]);
  });

  // Available hosts, of 100 in each priority; then the weights, with ! for a panic.
  it.each([
    [[72, 100], "100 0"],
    [[71, 100], "99 1"],
    [[25, 100], "35 65"],
    [[0, 100], "0 100"],
    [[5, 60], "7! 84"],
    [[25, 25], "100! 100!"],
    [[50], "70"],
    [[49], "100!"],
  ])("divide %j as %s", (available, expected) => {
    const tiers = available.map((count) => ({ hosts: 100, available: count }));
    const found = shares(tiers, { spill_factor: 1.4, panic: { threshold: 50, fail: false } });
    expect(found.map(({ weight, panics }) => `${weight}${panics ? "!" : ""}`).join(" ")).toBe(expected);
  });

  it("still use the last host of very many", () => {
    expect(shares([{ hosts: 1000, available: 1 }], { spill_factor: 1.4 })).toEqual([
      { weight: 1, panics: false },
    ]);
  });
});

describe("panic", () => {
  async function twoOfThreeOut(panic: unknown) {
    const hosts = await three();
    const weir = await proxyTo(hosts, { upstream: { panic, outlier: ejectAtOnce } });
    hosts[0].status = hosts[1].status = 500;
    while (app(weir).available.length > 1) await weir.send();
    hosts[0].status = hosts[1].status = 200;
    return weir;
  }

  it("sends to every host, and only a probe ends an ejection", async () => {
    const weir = await twoOfThreeOut(50);
    expect(tally(await answers(weir, 6))).toEqual({ a: 2, b: 2, c: 2 });
    expect(app(weir).counts.panicPicks).toBe(6);
    expect(await weir.metric("weir_upstream_panicking")).toBe(1);
    await weir.clock.advance(30_000);
    await weir.send();
    expect(await weir.metric("weir_upstream_panicking")).toBe(0);
  });

  it("refuses instead with `fail`, until a probe succeeds", async () => {
    const weir = await twoOfThreeOut({ fail: true });
    expect(await answers(weir, 1)).toEqual(["no_healthy_upstream"]);
    await weir.clock.advance(30_000);
    expect(await answers(weir, 3)).not.toContain("no_healthy_upstream");
  });

  it("is off unless asked for", async () => {
    expect(await answers(await twoOfThreeOut(undefined), 2)).toEqual(["c", "c"]);
  });
});

it("answers 503 for an upstream with no hosts", async () => {
  const weir = await gateway({
    upstreams: { app: { hosts: [], balance: "hash", panic: 50 } },
    routes: [{ upstream: "app" }],
  });
  expect(await weir.send()).toMatchObject({ status: 503, cause: "no_healthy_upstream" });
});

it.each([
  [{ hash_by: "body" }, /hash_by: expected ip, path, header:NAME/],
  [{ tls: { verify: false } }, /tls: would leave some hosts in clear text/],
  [{ hosts: "https://a.test", tls: { cert: "a.pem" } }, /"cert" and "key" go together/],
  [{ hosts: "https://a.test", tls: { ca: "a.pem", verify: false } }, /would check nothing/],
  [{ health_check: { expect: "299-200" } }, /expected a status such as 200/],
])("refuses the settings %j", (settings, message) => {
  expect(() => upstreamsOf({ hosts: "127.0.0.1:1", ...settings })).toThrow(message);
});
