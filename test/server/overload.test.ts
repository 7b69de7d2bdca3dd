import { setImmediate } from "node:timers/promises";
import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { MAX_WAITING, Shedder, STARTS_PER_TURN, STARTS_WHILE_ACCEPTING } from "../../gateway/app/shedder.ts";
import { Cancellation } from "../../gateway/core/cancellation.ts";
import { backend } from "../support/backend.ts";
import { dial, send } from "../support/client.ts";
import { ManualClock } from "../support/clock.ts";
import { gateway, proxyTo } from "../support/gateway.ts";
import { configOf, http2, send2 } from "./support.ts";

/** A clock whose event loop turns only when the test says so. */
class SteppedClock extends ManualClock {
  #lost = 0;
  #due: (() => void)[] = [];
  readonly loop = {
    lost: () => this.#lost,
    delay: () => 0,
    afterReading: (run: () => void) => void this.#due.push(run),
  };

  pause(ms: number) {
    this.#lost += ms;
    this.skip(ms);
  }

  async turn(ms: number) {
    this.skip(ms);
    for (const run of this.#due.splice(0)) run();
    await setImmediate();
  }
}

function simulation(maxWaitMs = 1000) {
  const clock = new SteppedClock();
  const shedder = Object.assign(new Shedder(clock), { maxWaitMs });
  const started: number[] = [];
  const refused: string[] = [];
  let sent = 0;
  let lastWait = 0;
  function arrive(count: number, cancellation = new Cancellation()) {
    for (const end = sent + count; sent < end; sent++) {
      const [nth, since] = [sent, clock.now()];
      if (shedder.admit()) started.push(nth);
      else
        void shedder.wait(cancellation).then((refusal) => {
          if (refusal !== undefined) return refused.push(refusal);
          lastWait = clock.now() - since;
          return started.push(nth);
        });
    }
  }
  /** Turns of 10 ms, so it can start 6,400 requests a second. */
  async function run(turns: number, arrivals: () => number) {
    for (let turn = 0; turn < turns; turn++) {
      arrive(arrivals());
      await clock.turn(10);
    }
  }
  return { clock, shedder, started, refused, arrive, run, lastWait: () => lastWait };
}

describe("the shedder", () => {
  it("refuses nobody while the wait stays under its limit, however long that lasts", async () => {
    const { shedder, run, refused, started } = simulation();
    await run(500, () => 3500 - shedder.waiting);
    expect([refused.length, started.length]).toEqual([0, 501 * STARTS_PER_TURN]);
  });

  it("does not count a pause as waiting", async () => {
    const { shedder, clock, run, refused } = simulation();
    await run(10, () => 3500 - shedder.waiting);
    clock.pause(60_000);
    await run(200, () => 3500 - shedder.waiting);
    expect(refused).toEqual([]);
  });

  it("works off the backlog of a pause, although that takes longer than its limit", async () => {
    const { shedder, arrive, run, refused } = simulation();
    arrive(12_000);
    await run(400, () => 30);
    expect([refused.length, shedder.waiting]).toEqual([0, 0]);
  });

  it("cuts a standing queue to its limit, starts as many as ever, and stops when the load does", async () => {
    const { shedder, run, refused, started, lastWait } = simulation();
    await run(100, () => 100);
    expect(refused).toEqual([]);
    await run(400, () => 100);
    expect(new Set(refused)).toEqual(new Set(["overloaded"]));
    expect([shedder.shed, started.length]).toEqual([refused.length, 501 * STARTS_PER_TURN]);
    expect(lastWait()).toBeLessThanOrEqual(1000);

    await run(300, () => 10);
    const before = refused.length;
    await run(100, () => 100);
    expect(refused).toHaveLength(before);
  });

  it("with no time limit, refuses only what finds the queue full", async () => {
    const { arrive, run, refused } = simulation(0);
    arrive(STARTS_PER_TURN + MAX_WAITING + 1);
    await run(1, () => 0);
    await run(200, () => STARTS_PER_TURN);
    expect(refused).toEqual(["overloaded"]);
  });

  it("spends no start on a client that has left", async () => {
    const { shedder, arrive, run, refused, started } = simulation();
    const cancellation = new Cancellation();
    arrive(STARTS_PER_TURN);
    arrive(500, cancellation);
    arrive(1);
    cancellation.cancel("client_closed");
    await run(1, () => 0);
    expect([started.length, refused.length, shedder.shed]).toEqual([STARTS_PER_TURN + 1, 500, 0]);
  });

  it("holds nothing back for a new connection when nobody waits", async () => {
    const { shedder, arrive, run, started } = simulation();
    arrive(STARTS_PER_TURN);
    shedder.onAccept();
    await run(1, () => 0);
    arrive(STARTS_PER_TURN);
    expect(started).toHaveLength(2 * STARTS_PER_TURN);
  });

  it("settles every request once, and starts them in order", async () => {
    await fc.assert(
      fc.asyncProperty(fc.array(fc.nat(400), { maxLength: 40, size: "max" }), async (bursts) => {
        const { shedder, run, started, refused } = simulation(30);
        const total = bursts.reduce((sum, count) => sum + count, 0);
        const left = [...bursts];
        while (left.length > 0 || shedder.waiting > 0) await run(1, () => left.shift() ?? 0);
        expect(started.length + refused.length).toBe(total);
        expect(started).toEqual(started.toSorted((a, b) => a - b));
      }),
      { seed: 1, numRuns: 30 },
    );
  });
});

describe("a gateway with no time to start a request", () => {
  const spend = ({ shedder }: { shedder: Shedder }) => {
    while (shedder.admit());
  };

  it("answers 503, counts it as its own, and still answers checks and scrapes", async () => {
    const clock = new SteppedClock();
    const app = await backend();
    const weir = await gateway(
      {
        upstreams: { app: { hosts: app.address } },
        routes: [
          { match: { path: "/ready" }, readiness: true, respond: {} },
          { name: "main", upstream: "app" },
        ],
      },
      { clock },
    );
    spend(weir.running.services);
    const reply = weir.send();
    await expect.poll(() => weir.metric("weir_requests_waiting")).toBe(1);
    expect([(await weir.send("/ready")).status, (await send(weir.adminUrl, "/ready")).status]).toEqual([
      200, 200,
    ]);

    await clock.turn(1001);
    expect(await reply).toMatchObject({ status: 503, cause: "overloaded", headers: { "retry-after": "1" } });
    expect(JSON.parse((await reply).text).title).toBe("the gateway is overloaded");
    expect(await weir.ended(2)).toMatchObject({ route: "main", upstream: undefined, attempts: [] });
    expect(await weir.metric("weir_requests_shed_total")).toBe(1);
  });

  it("starts the route's timeout only with the request, under the config then in force", async () => {
    const clock = new SteppedClock();
    const [old, next] = [await backend(), await backend()];
    const weir = await proxyTo(old, { route: { timeout: "200ms" } }, { clock });
    spend(weir.running.services);
    const reply = weir.send();
    await expect.poll(() => weir.running.services.shedder.waiting).toBe(1);
    await clock.advance(900);
    await weir.running.apply(
      configOf({ upstreams: { next: { hosts: next.address } }, routes: { upstream: "next" } }),
    );
    await clock.turn(0);
    expect([(await reply).status, old.seen.length, next.seen.length]).toEqual([200, 0, 1]);
  });

  it("keeps a turn short after each new connection, so that the next is accepted soon", async () => {
    const clock = new SteppedClock();
    const weir = await gateway({ routes: { respond: {} } }, { clock });
    const { shedder } = weir.running.services;
    spend({ shedder });
    for (let n = 0; n < 200; n++) void shedder.wait(new Cancellation());
    const startsInTurn = async () => {
      const before = shedder.waiting;
      await clock.turn(1);
      return before - shedder.waiting;
    };

    expect(await startsInTurn()).toBe(STARTS_PER_TURN);
    await dial(weir.url);
    await expect.poll(() => weir.running.listeners[0].accepted).toBe(1);
    expect([await startsInTurn(), await startsInTurn()]).toEqual([STARTS_WHILE_ACCEPTING, STARTS_PER_TURN]);
  });

  it("serves all of a burst", async () => {
    const listeners = { address: 0, http2: { prior_knowledge: true } };
    const session = await http2((await gateway({ listeners, routes: { respond: {} } })).url);
    const replies = await Promise.all(Array.from({ length: 250 }, () => send2(session)));
    expect(new Set(replies.map(({ status }) => status))).toEqual(new Set([200]));
  });
});
