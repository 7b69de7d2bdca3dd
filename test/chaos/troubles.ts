/** What makes requests fail through no fault of a host. Each returns whether it really came about. */
import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import type { Callers, Result } from "./callers.ts";
import { hangUps, REPORT_MS, TIMEOUT_MS } from "./fleets.ts";
import { RUN } from "./oracle.ts";
import type { Subject } from "./subject.ts";
import type { World } from "./world.ts";

/** Enough to eject all three hosts of a fleet, if they counted. */
const BURST = 3 * (RUN + 1);
const FLOOD = { connections: 400, requestsEach: 10, turns: 20, runsMs: 15, waitsMs: 100 };
const LARGE_FILE_ROUTES = 2000;
/** Longer than the timeouts for a head, and than the idle timeout too. */
const PAUSES_MS = [1000, 2300];

const burst = <T>(start: () => T, count = BURST) => Array.from({ length: count }, start);
const together = <T>(start: () => Promise<T>, count = BURST) => Promise.all(burst(start, count));

async function inTurn(start: () => Promise<Result>, count = BURST) {
  const results: Result[] = [];
  while (results.length < count) results.push(await start());
  return results;
}

export type Trouble = (callers: Callers) => Promise<boolean>;

export function troubles(world: World, subject: Subject) {
  const { web, rpc } = world.fleets;
  const hosts = [...web.hosts, ...rpc.hosts];
  const received = () => hosts.reduce((sum, { deeds }) => sum + deeds.length, 0);
  let pauses = 0;

  /** Acts when each of these new requests has reached a host or has ended. */
  async function onceAtHosts(requests: Promise<Result>[], act: () => unknown) {
    let arrivals = requests.length + received();
    for (const request of requests) void request.then(() => arrivals--);
    while (received() < arrivals) await sleep(2);
    await act();
    return Promise.all(requests);
  }

  async function reload(callers: Callers, extraRoutes: number) {
    let over = false;
    const reloaded = subject.reloadFile(world.config(0, extraRoutes)).finally(() => {
      over = true;
    });
    while (!over) await Promise.all([together(() => callers.http("/web/report")), sleep(2 * REPORT_MS)]);
    await reloaded;
  }

  /** A bad request that was shed, or failed fast, has tried no host's patience. */
  function reachingHosts(trouble: Trouble): Trouble {
    return async (callers) => {
      const before = received();
      return (await trouble(callers)) && received() - before >= RUN;
    };
  }

  const someFailed = (results: Result[]) => results.some(({ ok }) => !ok);

  return {
    /** The hosts answer a moment after they get a report, by when weir is stopped. */
    async pauses(callers) {
      const ms = PAUSES_MS[pauses++ % PAUSES_MS.length] as number;
      const results = await onceAtHosts(
        [...burst(() => callers.http("/web/report")), ...burst(() => callers.grpc("/rpc/report"))],
        () => subject.pause(ms),
      );
      return results.some(({ tookMs }) => tookMs > TIMEOUT_MS);
    },

    /** A flood, while weir is held to a slice of a core as by a CPU quota. So the hosts keep up, and have no excuse. */
    async overloads(callers) {
      const sockets = await together(() => callers.connect(), FLOOD.connections);
      const results: Result[] = [];
      const ask = async (socket: (typeof sockets)[number]) => {
        if (!socket.destroyed) results.push(await callers.raw(socket, `HEAD ${callers.path("web")}`));
      };
      await Promise.all(sockets.map(ask));
      let over = false;
      const flood = sockets.map(async (socket) => {
        for (let sent = 0; sent < FLOOD.requestsEach && !over; sent++) await ask(socket);
      });
      const others = [];
      for (let turn = 0; turn < FLOOD.turns; turn++) {
        others.push(together(() => callers.ordinary(rpc), 3));
        await sleep(FLOOD.runsMs);
        await subject.pause(FLOOD.waitsMs);
      }
      over = true;
      await Promise.all([...flood, ...others]);
      for (const socket of sockets) socket.destroy();
      return results.some(({ cause, tookMs }) => cause === "overloaded" || tookMs > TIMEOUT_MS);
    },

    /** The small file comes second, so that the large one is not in the heap when that is measured. */
    "reloads of a large and a small file": async (callers) => {
      await reload(callers, LARGE_FILE_ROUTES);
      await reload(callers, 1);
      return true;
    },

    "slow readers": reachingHosts(async (callers) =>
      someFailed(await together(() => callers.http("/web/download", { reads: (id) => once(hangUps, id) }))),
    ),

    "slow uploaders": reachingHosts(async (callers) => {
      const upload = (path: string, endsAfterMs?: number) =>
        callers.http(path, {
          method: "POST",
          headers: { "content-length": 2 },
          write: (outgoing) =>
            outgoing.write("a", () => endsAfterMs && setTimeout(() => outgoing.end("b"), endsAfterMs)),
        });
      const [stalled] = await Promise.all([
        together(() => upload("/web/impatient")),
        together(() => upload(callers.path("web"), 1.5 * TIMEOUT_MS)),
      ]);
      return someFailed(stalled);
    }),

    leavers: reachingHosts(async (callers) => {
      const leaves: (() => void)[] = [];
      const requests = burst(() =>
        callers.http("/web/report", { write: (outgoing, leave) => outgoing.end(() => leaves.push(leave)) }),
      );
      return someFailed(await onceAtHosts(requests, () => leaves.map((leave) => leave())));
    }),

    /** The head is sound, so a host has the request before its body goes wrong. */
    "malformed requests": reachingHosts(async (callers) => {
      const sockets = await together(() => callers.connect());
      const requests = sockets.map((socket) =>
        callers.raw(socket, `POST ${callers.path("web")}`, "transfer-encoding: chunked\r\n\r\n1\r\na\r\n"),
      );
      const results = await onceAtHosts(requests, () => sockets.map((it) => it.write("not a size\r\n")));
      for (const socket of sockets) socket.destroy();
      return someFailed(results);
    }),

    /** Within weir's limits, and past those of Node's servers. */
    async "header-heavy requests"(callers) {
      const many = Object.fromEntries(Array.from({ length: 150 }, (_, index) => [`x-${index}`, "1"]));
      const results = await Promise.all([
        inTurn(() => callers.http(callers.path("rpc"), { headers: many })),
        inTurn(() => callers.http(callers.path("web"), { headers: { cookie: "a".repeat(20_000) } })),
      ]);
      return results.every(someFailed);
    },

    "tiny gRPC deadlines": reachingHosts(async (callers) => {
      await together(() => callers.grpc(callers.path("rpc"), { "grpc-timeout": "1m" }));
      return someFailed(
        await together(() => callers.grpc("/rpc/report", { "grpc-timeout": `${REPORT_MS / 2}m` })),
      );
    }),

    "broken endpoints": async (callers) => {
      const results = await inTurn(() => callers.http("/web/broken"), 2 * BURST);
      return results.some(({ ok, cause }) => !ok && cause === undefined);
    },
  } satisfies Record<string, Trouble>;
}
