import type { RequestListener } from "node:http";
import type { Setup } from "../contenders/contender.ts";
import { startWeir } from "../contenders/weir.ts";
import { configOn, hedgeKeys, routeOn, type Section } from "../contenders/weir-config.ts";
import { note, table, target } from "../harness/report.ts";
import { type Entrant, interleave, ratioOf, summaryOf } from "../harness/rounds.ts";
import { LATENCY_COLUMNS, latencyOf, openLoop } from "../load/open-loop.ts";
import { SMALL_GET } from "../load/workloads.ts";
import type { Suite } from "../options.ts";
import { SMALL_REPLY, startScriptedHost } from "../servers/scripted.ts";
import { withOrigin } from "./stage.ts";

const RATE = 500;
const STALL_ONE_IN = 50;
const STALL_MS = 500;
const HEDGE_AFTER_MS = 25;
const MIN_CUT = 5;
const MAX_EXTRA_PERCENT = 10;
const COLUMNS = { ...LATENCY_COLUMNS, extraPercent: "Extra upstream load, %" };

function entrant(name: string, keys: Section, setup: Setup, seconds: number): Entrant<keyof typeof COLUMNS> {
  return {
    name,
    async prepare(scope) {
      let attempts = 0;
      // Counted, not drawn, so that even a short round has its exact share of stalls.
      const answer: RequestListener = (_, outgoing) => {
        if (++attempts % STALL_ONE_IN === 0) setTimeout(() => outgoing.end(SMALL_REPLY), STALL_MS);
        else outgoing.end(SMALL_REPLY);
      };
      const hosts: string[] = [];
      while (hosts.length < 3) hosts.push((await startScriptedHost(scope, answer)).address);
      const { url } = await startWeir(
        scope,
        configOn({ ...setup, hosts }, { routes: [routeOn("all", "/", keys)] }),
      );
      const load = openLoop(scope, url, SMALL_GET);
      await load(RATE, seconds);
      return async () => {
        attempts = 0;
        const outcome = await load(RATE, seconds);
        return { ...latencyOf(outcome), extraPercent: (attempts / outcome.latenciesMs.length - 1) * 100 };
      };
    },
  };
}

export const hedge: Suite = {
  name: "hedge",
  summary: "p99 and extra load when some attempts stall",
  run: (options) =>
    withOrigin(options, async (setup) => {
      const results = await interleave("hedge", options.rounds, [
        entrant("plain", {}, setup, options.seconds),
        entrant("hedged", hedgeKeys(HEDGE_AFTER_MS), setup, options.seconds),
      ]);
      note(
        `${RATE} requests a second over three hosts. One attempt in ${STALL_ONE_IN} stalls for ${STALL_MS} ms; ` +
          `a hedge leaves after ${HEDGE_AFTER_MS} ms.`,
      );
      table(results, COLUMNS);
      const cut = ratioOf(results, "p99", "plain", "hedged");
      const extra = summaryOf(results, "hedged", "extraPercent").median;
      target(`hedging cuts p99 at least ${MIN_CUT}-fold`, cut, "×", (value) => value >= MIN_CUT);
      target(`under ${MAX_EXTRA_PERCENT}% extra load`, extra, "%", (value) => value < MAX_EXTRA_PERCENT);
    }),
};
