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

const together = <T>(start: (index: number) => Promise<T>, count = BURST) =>
  Promise.all(Array.from({ length: count }, (_, index) => start(index)));

async function inTurn(start: (index: number) => Promise<Result>, count = BURST) {
  const results: Result[] = [];
  while (results.length < count) results.push(await start(results.length));
  return results;
}

export type Trouble = (callers: Callers) => Promise<boolean>;

export function troubles(world: World, subject: Subject) {
  const { web, rpc } = world.fleets;
  const hosts = [...web.hosts, ...rpc.hosts];
  const received = () => hosts.reduce((sum, { deeds }) => sum + deeds.length, 0);
  let pauses = 0;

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
    async pauses(callers) {
      const before = received();
      let answered = false;
      // The hosts answer these a moment after they get them, by when weir is stopped.
      const replies = Promise.all([
        together(() => callers.http("/web/report")),
        together(() => callers.grpc("/rpc/report")),
      ]).finally(() => {
        answered = true;
      });
      while (!answered && received() - before < 2 * BURST) await sleep(2);
      await subject.pause(PAUSES_MS[pauses++ % PAUSES_MS.length] as number);
      return (await replies).flat().some(({ tookMs }) => tookMs > TIMEOUT_MS);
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

    leavers: reachingHosts(async (callers) =>
      someFailed(
        await together(() =>
          callers.http("/web/report", {
            write: (outgoing, leave) => outgoing.end(() => setTimeout(leave, REPORT_MS / 2)),
          }),
        ),
      ),
    ),

    /** The head is sound, so a host is chosen before the body goes wrong. */
    "malformed requests": reachingHosts(async (callers) =>
      someFailed(
        await together(async () => {
          const socket = await callers.connect();
          const line = `POST ${callers.path("web")}`;
          const result = callers.raw(socket, line, "transfer-encoding: chunked\r\n\r\n1\r\na\r\n");
          await sleep(REPORT_MS);
          socket.write("not a size\r\n");
          return result.finally(() => socket.destroy());
        }),
      ),
    ),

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
