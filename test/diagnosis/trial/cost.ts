/** `npx tsx test/diagnosis/trial/cost.ts`: what diagnosis costs on a request's path, and beside it. */
import { Recorder } from "../../../gateway/diagnosis/recorder.ts";
import { Dice } from "./dice.ts";
import { rig } from "./rig.ts";

const dice = new Dice("cost");
const cpuMs = () => (process.cpuUsage().user + process.cpuUsage().system) / 1000;

function traffic(routeCount: number) {
  const routes = Array.from({ length: routeCount }, (_, n) => `route${n}`);
  const hosts = ["10.0.0.1:80", "10.0.0.2:80", "10.0.0.3:80"];
  const weir = rig(routes);
  const request = (status = 200) => {
    const route = dice.pick(routes);
    const path = `/${dice.pick(["orders", "users", "carts", "items"])}/${dice.whole(1, 9999)}`;
    const exchange = weir.open(route, "GET", path, dice.pick(["shop/1", "mobile/2"]));
    const cause = status === 200 ? undefined : "upstream_error";
    const answeredAt = weir.clock.time + 20 * dice.spread(0.5);
    Object.assign(weir.attempt(exchange, route, dice.pick(hosts)), {
      status,
      cause,
      answeredAt,
      endedAt: answeredAt,
    });
    weir.end(exchange, status, cause);
    return exchange;
  };
  return { weir, request };
}

const { request } = traffic(5);
const exchanges = Array.from({ length: 2000 }, () => request());
const recorder = new Recorder();
const rounds = Array.from({ length: 300 }, () => {
  const start = performance.now();
  for (const exchange of exchanges) recorder.record(exchange);
  return ((performance.now() - start) * 1000) / exchanges.length;
});
console.log(`recording a request: ${Math.min(...rounds).toFixed(2)} µs, in the fastest of 300 rounds`);

for (const routes of [5, 3000]) {
  const { weir, request } = traffic(routes);
  for (const failing of [0.001, 0.3]) {
    let spent = 0;
    let longest = 0;
    for (let second = 0; second < 60; second++) {
      for (let n = 0; n < 2000; n++) request(dice.chance(failing) ? 500 : 200);
      const start = cpuMs();
      let turnedAt = performance.now();
      const turn = () => {
        longest = Math.max(longest, performance.now() - turnedAt);
        turnedAt = performance.now();
        next = setImmediate(turn);
      };
      let next = setImmediate(turn);
      await weir.runTo(weir.clock.time + 1000);
      clearImmediate(next);
      longest = Math.max(longest, performance.now() - turnedAt);
      spent += cpuMs() - start;
    }
    console.log(
      `analysis, ${routes} routes, ${failing * 100}% failing: ${(spent / 600).toFixed(2)}% of a core, longest turn ${longest.toFixed(0)} ms`,
    );
  }
}
