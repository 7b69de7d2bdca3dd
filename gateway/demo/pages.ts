/** What the demo's backends answer. They know nothing of weir. */
import type { Clock } from "../core/clock.ts";
import type { Handler, Visit } from "./server.ts";

export const PATHS = {
  stable: "/stable-data",
  unstable: "/unstable-data",
  rivers: "/rivers",
  search: "/search",
  export: "/export",
  forecast: "/forecast",
  account: "/account",
  token: "/token",
} as const;

export const FAIL_ONE_IN = 5;
const STALL_MS = 1000;
const EXPORT_MS = 10_000;
const STAGING_CLOCK_SKEW_MS = 40;
const FEET_PER_METRE = 3.281;
const RIVERS = [
  { id: 1, river: "Thames", level: 4.38 },
  { id: 2, river: "Severn", level: 2.07 },
];

/** What the script can make go wrong, besides a whole server failing. */
export interface Troubles {
  /** The host that was broken last. It has no flakes, or its probe could fail after the repair. */
  victim?: string;
  /** While set, the history of any river fails. */
  historyFails: boolean;
  /** Searches still to stall. */
  stalls: number;
  /** Raising it revokes every token issued so far. */
  tokenVersion: number;
}

function levels(time: number, { query }: Visit, feet: (level: number) => number | string): object {
  const inFeet = query.get("unit") === "feet";
  return {
    items: RIVERS.map((item) => (inFeet ? { ...item, level: feet(item.level * FEET_PER_METRE) } : item)),
    // Noise: two servers never agree on it.
    timestamp: new Date(time).toISOString(),
  };
}

function after(clock: Clock, ms: number, { response, reply }: Visit, body: object): void {
  const timer = clock.after(ms, () => reply(200, body));
  response.once("close", () => timer.cancel());
}

/** For all three hosts, which share one count: a retry then never meets a second flake. */
export function productionPages(clock: Clock, troubles: Troubles): Record<string, Handler> {
  let unstableRequests = 0;
  const data: Handler = (visit) =>
    visit.reply(
      200,
      levels(clock.wall(), visit, (feet) => Number(feet.toFixed(2))),
    );
  return {
    [PATHS.stable]: data,
    [PATHS.unstable](visit) {
      const flakes = visit.host !== troubles.victim && ++unstableRequests % FAIL_ONE_IN === 0;
      if (flakes) visit.reply(503, { error: "try again later" });
      else data(visit);
    },
    [`${PATHS.rivers}/{id}`]: ({ reply }) => reply(200, { gauge: "working" }),
    [`${PATHS.rivers}/{id}/history`]({ reply }) {
      if (troubles.historyFails) reply(500, { error: "no such table" });
      else reply(200, { levels: [4.31, 4.35, 4.38] });
    },
    [PATHS.search](visit) {
      if (troubles.stalls === 0) return visit.reply(200, { found: RIVERS });
      troubles.stalls--;
      after(clock, STALL_MS, visit, { found: RIVERS });
    },
    [PATHS.export]: (visit) => after(clock, EXPORT_MS, visit, { items: RIVERS }),
  };
}

/** The next release. Its regression: a level in feet is now a string. */
export function stagingPages(clock: Clock): Record<string, Handler> {
  return {
    [PATHS.stable]: (visit) =>
      visit.reply(
        200,
        levels(clock.wall() + STAGING_CLOCK_SKEW_MS, visit, (feet) => feet.toFixed(2)),
      ),
  };
}

export function weatherPages(): Record<string, Handler> {
  return { [PATHS.forecast]: ({ reply }) => reply(200, { forecast: "rain" }) };
}

/** An API that wants a token, and the endpoint that issues them to anyone. */
export function accountPages(troubles: Troubles): Record<string, Handler> {
  const token = (): string => `demo-token-${troubles.tokenVersion}`;
  return {
    [PATHS.token]: ({ reply }) =>
      reply(200, { access_token: token(), token_type: "Bearer", expires_in: 3600 }),
    [PATHS.account]({ request, reply }) {
      if (request.headers.authorization === `Bearer ${token()}`) reply(200, { plan: "free" });
      else reply(401, { error: "invalid_token" });
    },
  };
}
