/** Diagnosis over hours, and under strangers' traffic. */
import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";
import { expect, it } from "vitest";
import { Cells, MAX_CELLS } from "../../gateway/diagnosis/cells.ts";
import { rig } from "./trial/rig.ts";

type Rig = ReturnType<typeof rig>;

function serve(weir: Rig, path: string, { status = 200, ms = 20, agent = "shop/1" } = {}) {
  const exchange = weir.open("api", "GET", path, agent);
  const cause = status >= 500 ? "upstream_error" : undefined;
  const { time } = weir.clock;
  const attempt = weir.attempt(exchange, "app", "10.0.0.1:80");
  Object.assign(attempt, { status, cause, startedAt: time - ms, answeredAt: time, endedAt: time });
  weir.end(exchange, status, cause);
}

/** Four requests a second, half of them to `/search`, which answers as given. */
async function run(weir: Rig, minutes: number, search = {}) {
  const suspects = new Set<string>();
  for (let n = 0; n < minutes * 120; n++) {
    serve(weir, "/orders");
    serve(weir, "/search", search);
    await weir.runTo(weir.clock.time + 500, () => suspects.add(weir.diagnosis.current[0]?.suspect ?? "none"));
  }
  return [...suspects];
}

it.each([{ ms: 400 }, { status: 401 }, { status: 500 }])(
  "does not take an hour of %o for normal, and lets go when it ends",
  async (trouble) => {
    const weir = rig(["api"]);
    await run(weir, 0.5);
    await run(weir, 0.25, trouble);
    const [{ since }] = weir.diagnosis.current;

    expect(await run(weir, 60, trouble)).toEqual(["GET /search"]);
    expect(weir.diagnosis.current).toMatchObject([{ since, usual_percent: 0 }]);

    await run(weir, 0.25);
    expect(await run(weir, 3)).toEqual(["none"]);
    await run(weir, 0.25, trouble);
    expect(weir.diagnosis.current).toMatchObject([{ suspect: "GET /search" }]);
    expect(weir.diagnosis.current[0].since).toBeGreaterThan(since + 3_600_000);
  },
);

it.each([
  [{ ms: 3000 }, "none"],
  [{ status: 401 }, "none"],
  [{ status: 500 }, "GET /search"],
])("given an endpoint with %o from the start, suspects %s", async (always, suspect) => {
  const weir = rig(["api"]);
  await run(weir, 0.25, always);
  expect(await run(weir, 3, always)).toEqual([suspect]);
});

it("names an endpoint within 16 s when a quarter of its requests stall, which is no ordinary tail", async () => {
  const weir = rig(["api"]);
  for (let n = 0; n < 108; n++) {
    serve(weir, "/orders");
    serve(weir, "/search", { ms: n >= 60 && n % 4 === 0 ? 900 : 20 });
    await weir.runTo(weir.clock.time + 334);
  }
  expect(weir.diagnosis.current).toMatchObject([{ suspect: "GET /search", symptom: "slow_head" }]);
});

it("keeps its memory flat under a million distinct paths and agents", async () => {
  setFlagsFromString("--expose-gc");
  const collect = runInNewContext("gc");
  const weir = rig(["api"]);
  let sent = 0;
  // Letters alone, so that none is a value at sight.
  const word = (n: number) => n.toString(20).replace(/\d/g, (digit) => "qrstuvwxyz"[Number(digit)]);
  const bytesAfter = async (requests: number) => {
    for (; sent < requests; sent++) {
      const [path, agent] = [`/x${word(sent)}/y${word(sent >> 1)}`, `z${word(sent)}/1`];
      serve(weir, path, { agent, status: sent % 50 === 0 ? 500 : 200 });
      if (sent % 2000 === 0) await weir.runTo(weir.clock.time + 1000);
    }
    collect();
    const { heapUsed, arrayBuffers } = process.memoryUsage();
    return heapUsed + arrayBuffers;
  };
  const early = await bytesAfter(200_000);
  expect((await bytesAfter(1_000_000)) - early).toBeLessThan(2 * 2 ** 20);
}, 180_000);

it("gives up callers, then endpoints, then new cells as its table fills", () => {
  const cells = new Cells();
  const placeOf = (host: number) => cells.of("api", "GET", "/orders", "shop", "app", `host${host}`)?.place;
  const places = Array.from({ length: MAX_CELLS.all + 1 }, (_, host) => placeOf(host));
  expect(
    [0, MAX_CELLS.withCaller, MAX_CELLS.withEndpoint, MAX_CELLS.all].map((n) => places[n]),
  ).toMatchObject([
    { endpoint: "/orders", caller: "shop" },
    { endpoint: "/orders", caller: "(other)" },
    { endpoint: "(other)", caller: "(other)" },
    undefined,
  ]);
  expect([placeOf(0), cells.all.length]).toEqual([places[0], MAX_CELLS.all]);
});
