/** Troubles that strike many at once, or follow each other. */
import { expect, it } from "vitest";
import { rig } from "./trial/rig.ts";

const ROUTES = ["orders", "users", "carts", "files"];

/** Twenty requests a second, over routes that each have an upstream of two hosts. */
function system(callers: string[]) {
  const hostsOf = (upstream: string) => [`${upstream}1:80`, `${upstream}2:80`];
  const weir = rig(ROUTES, { hostsOf });
  let sent = 0;
  return async (seconds: number, statusOf = (_caller: string, _route: string) => 200) => {
    for (const end = sent + seconds * 20; sent < end; sent++) {
      const [route, caller] = [ROUTES[sent % 4], callers[sent % callers.length]];
      const exchange = weir.open(route, "GET", `/${route}/${sent % 3 === 0 ? "all" : "new"}`, `${caller}/1`);
      const status = statusOf(caller, route);
      const cause = status >= 500 ? "upstream_error" : undefined;
      const { time } = weir.clock;
      const attempt = weir.attempt(exchange, route, hostsOf(route)[(sent >> 2) % 2]);
      Object.assign(attempt, { status, cause, answeredAt: time, endedAt: time });
      weir.end(exchange, status, cause);
      await weir.runTo(time + 50);
    }
    return weir.diagnosis.current.map(({ kind, suspect }) => `${kind} ${suspect}`).sort();
  };
}

const MOSTLY_SHOP = [...Array(23).fill("shop"), "mobile", "cron"];

it.each([
  [401, ["shop"]],
  [401, MOSTLY_SHOP],
  [401, ["shop", "shop", "mobile"]],
  [500, MOSTLY_SHOP],
])("names the upstreams and no caller when everyone gets %i (%#)", async (status, callers) => {
  const run = system(callers);
  await run(20);
  expect(await run(15, () => status)).toEqual(ROUTES.map((route) => `upstream ${route}`).sort());
});

it.each([
  [["shop"], MOSTLY_SHOP],
  [
    ["mobile", "shop"],
    ["shop", "shop", "mobile", "mobile", "cron"],
  ],
])("still names %j for 401s that another caller is spared", async (locked, callers) => {
  const run = system(callers);
  await run(20);
  const named = await run(15, (caller) => (locked.includes(caller) ? 401 : 200));
  expect(named).toEqual(locked.map((caller) => `caller ${caller}`));
});

it("keeps the calm between two incidents as the past of the second", async () => {
  const run = system(["shop", "mobile", "cron"]);
  const onOrders = (status: number) => (_: string, route: string) => (route === "orders" ? status : 200);
  expect(await run(14, onOrders(500))).toEqual(["upstream orders"]);
  expect(await run(30)).toEqual([]);
  expect(await run(40, onOrders(401))).toEqual(["upstream orders"]);
});
