/** A system in good health, with all the oddities that good health includes. */
import type { Dice } from "./dice.ts";

const HEX = "0123456789abcdef";
const NOUNS = ["orders", "users", "carts", "items", "files", "teams", "posts", "plans", "notes", "rooms"];
const ACTIONS = ["", "", "/invoice", "/export", "/history", "/tags"];
const PRODUCTS = ["shop", "mobile", "billing", "okhttp", "Mozilla", "curl", "partner", "cron"];
const VALUES: ((dice: Dice) => string)[] = [
  (dice) => String(dice.whole(1, 99_999)),
  (dice) => [8, 4, 4, 4, 12].map((length) => dice.text(HEX, length)).join("-"),
  (dice) => dice.text(HEX, 24),
  (dice) => `${dice.text("abcdefgh", 5)}%40example.com`,
  // Words such as user names, which the namer has to learn are values.
  (dice) => dice.text("klmnoprstu", 6),
];

export type World = ReturnType<typeof drawWorld>;
export type Route = World["routes"][number];
export type Upstream = Route["upstream"];
export type Flow = World["flows"][number];
export type Endpoint = Flow["endpoint"];

const many = <Item>(length: number, make: (i: number) => Item) => Array.from({ length }, (_, i) => make(i));

export function drawWorld(dice: Dice) {
  const rate = dice.chance(0.3) ? 10 : dice.scale(10, 300);
  const upstreams = many(dice.whole(1, 4), (u) => ({
    name: `service${u}`,
    ejects: dice.chance(0.6),
    hosts: many(dice.whole(1, 6), (h) => ({
      address: `10.0.${u}.${h + 1}:8080`,
      weight: dice.chance(0.2) ? 2 : 1,
      slowness: dice.chance(0.15) ? dice.between(1.3, 2.5) : 1,
    })),
  }));
  const routes = many(dice.whole(upstreams.length, 6), (r) => ({
    name: `route${r}`,
    upstream: upstreams[r % upstreams.length],
    weight: dice.scale(1, 10),
    retries: dice.chance(0.4),
    fallback: dice.chance(0.1),
    timeoutMs: dice.pick([15_000, 15_000, 30_000]),
    /** The share that is mirrored, and how often a counter in the reply differs by nature. */
    mirror: dice.chance(0.3)
      ? { share: dice.between(0.3, 1), noise: dice.pick([0, 0.02, 0.3, 1]) }
      : undefined,
  }));
  const callers = many(dice.whole(2, 8), (c) => ({
    name: PRODUCTS[c],
    weight: dice.scale(1, 10),
    /** One with an old key always gets some 401s, and one with large queries is always slower. */
    unauthorized: dice.chance(0.1) ? dice.between(0.2, 1) : 0,
    slowness: dice.chance(0.1) ? dice.between(2, 4) : 1,
  }));
  const endpoints = routes.flatMap((route) => drawEndpoints(dice, route));
  const flows = callers.flatMap((caller, c) => {
    const used =
      c > 0 && dice.chance(0.25)
        ? [dice.pick(endpoints)]
        : endpoints.filter(() => c === 0 || dice.chance(0.8));
    const tastes = used.map((endpoint) => endpoint.weight * endpoint.route.weight * dice.spread(0.6));
    const total = tastes.reduce((sum, taste) => sum + taste, 0);
    return used.map((endpoint, i) => ({ caller, endpoint, rate: (caller.weight * tastes[i]) / total }));
  });
  const total = flows.reduce((sum, flow) => sum + flow.rate, 0);
  for (const flow of flows) flow.rate *= rate / total;
  const scanRate = dice.chance(0.3) ? rate * dice.between(0.01, 0.1) : 0;
  return { rate, upstreams, routes, callers, endpoints, flows, scanRate };
}

function drawEndpoints<Owner extends { name: string }>(dice: Dice, route: Owner) {
  const prefix = `/${route.name}${dice.pick(["", "/v1", "/api/v2"])}`;
  const skew = dice.between(0.3, 1.5);
  return many(dice.whole(2, 10), (e) => {
    const template = `${prefix}/${NOUNS[e]}${dice.chance(0.7) ? `/{id}${dice.pick(ACTIONS)}` : ""}`;
    const value = dice.pick(VALUES);
    return {
      route,
      method: dice.pick(["GET", "GET", "GET", "POST", "PUT"]),
      template,
      path: (by: Dice) =>
        (template.includes("{id}") ? template.replace("{id}", value(by)) : template) +
        (by.chance(0.2) ? `?page=${by.whole(1, 9)}` : ""),
      weight: (e + 1) ** -skew,
      medianMs: dice.chance(0.1) ? dice.between(800, 2500) : dice.scale(3, 300),
      sigma: dice.between(0.2, 0.9),
      /** The share that misses the service's own cache, and takes eight times as long. */
      misses: dice.chance(0.2) ? dice.between(0.05, 0.4) : 0,
      bodyMs: dice.chance(0.15) ? dice.scale(20, 500) : 1,
      errors: dice.chance(0.5) ? 0 : dice.scale(0.001, 0.04),
      notFound: dice.chance(0.05) ? 1 : dice.chance(0.3) ? dice.between(0.02, 0.4) : 0,
    };
  });
}

export function rateOf(world: World, includes: (flow: Flow) => boolean): number {
  return world.flows.reduce((sum, flow) => sum + (includes(flow) ? flow.rate : 0), 0);
}
