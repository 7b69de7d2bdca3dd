import { setTimeout as sleep } from "node:timers/promises";
import type { Contender, Failover, Setup } from "../contenders/contender.ts";
import { envoy } from "../contenders/envoy.ts";
import { lineUp } from "../contenders/index.ts";
import { nginx } from "../contenders/nginx.ts";
import { weir } from "../contenders/weir.ts";
import { note, table, target } from "../harness/report.ts";
import { interleave, summaryOf } from "../harness/rounds.ts";
import { scoped } from "../harness/scope.ts";
import { percentile } from "../harness/statistics.ts";
import { openLoop } from "../load/open-loop.ts";
import { SMALL_GET } from "../load/workloads.ts";
import type { Suite } from "../options.ts";
import { SMALL_REPLY, startScriptedHost } from "../servers/scripted.ts";
import { withOrigin } from "./stage.ts";

const RATE = 200;
const FAILOVER: Failover = { failuresToEject: 2, ejectionSeconds: 1, perTryTimeoutMs: 200 };
const WARM_UP_SECONDS = 0.5;
/** nginx counts whole seconds, so it may keep a host out for up to one more. */
const RECOVERY_SECONDS = FAILOVER.ejectionSeconds + 1.5;

const COLUMNS = {
  errors: "Errors that clients saw",
  wasted: "Requests wasted on the bad host",
  p99: "p99, ms",
  takenBackMs: "Time to take it back, ms",
};

/** How long the host stays in each bad state. */
type Durations = Record<"unavailable" | "hanging" | "dead", number>;

function runIncident(
  { start }: Contender,
  setup: Setup,
  seconds: Durations,
): Promise<Record<keyof typeof COLUMNS, number>> {
  return scoped(async (scope) => {
    let state: "healthy" | "unavailable" | "hanging" = "healthy";
    let wasted = 0;
    let recoveredAtMs: number | undefined;
    let takenBackMs = Number.POSITIVE_INFINITY;
    const bad = await startScriptedHost(scope, (_, outgoing) => {
      if (state !== "healthy") wasted++;
      if (state === "unavailable") outgoing.writeHead(503).end();
      if (state === "healthy") outgoing.end(SMALL_REPLY);
      if (recoveredAtMs !== undefined) takenBackMs = Math.min(takenBackMs, performance.now() - recoveredAtMs);
    });
    const startGood = () => startScriptedHost(scope, (_, outgoing) => outgoing.end(SMALL_REPLY));
    const hosts = [bad, await startGood(), await startGood()].map(({ address }) => address);
    const load = openLoop(
      scope,
      (await start(scope, { ...setup, hosts, failover: FAILOVER })).url,
      SMALL_GET,
    );
    await load(RATE, WARM_UP_SECONDS);

    const traffic = load(RATE, seconds.unavailable + seconds.hanging + seconds.dead + RECOVERY_SECONDS);
    state = "unavailable";
    await sleep(seconds.unavailable * 1000);
    state = "hanging";
    await sleep(seconds.hanging * 1000);
    bad.die();
    await sleep(seconds.dead * 1000);
    state = "healthy";
    await bad.revive();
    recoveredAtMs = performance.now();

    const { errors, latenciesMs } = await traffic;
    return { errors, wasted, p99: percentile(latenciesMs, 99), takenBackMs };
  });
}

export const incident: Suite = {
  name: "incident",
  summary: "one host of three returns 503, hangs, dies and recovers",
  run: (options) =>
    withOrigin(options, async (setup) => {
      const { seconds, rounds } = options;
      // Each round recovers at another point of the ejection, so no contender's timer is lucky throughout.
      const durations = (round: number): Durations => ({
        unavailable: seconds,
        hanging: seconds,
        dead: seconds / 2 + (FAILOVER.ejectionSeconds * round) / rounds,
      });
      const results = await interleave(
        "incident",
        rounds,
        lineUp(options, [weir, envoy, nginx]).map((contender) => ({
          name: contender.name,
          prepare: async () => (round: number) => runIncident(contender, setup, durations(round)),
        })),
      );
      note(
        `${RATE} requests a second. Each proxy picks the least busy host, gives an attempt ` +
          `${FAILOVER.perTryTimeoutMs} ms, retries elsewhere, and ejects for ${FAILOVER.ejectionSeconds} s after ` +
          `${FAILOVER.failuresToEject} failures; none runs active health checks. ` +
          "Connections refused while the host is dead never reach it, and are not counted as wasted.",
      );
      table(results, COLUMNS);
      const worst = summaryOf(results, weir.name, "errors").high;
      target("no client of weir sees an error in any round", worst, " errors", (errors) => errors === 0);
    }),
};
