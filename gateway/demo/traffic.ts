/** The demo's clients. They know only the gateway's URL. */
import { Pool } from "undici";
import { type Clock, every } from "../core/clock.ts";
import { PATHS } from "./pages.ts";

const BEAT_MS = 100;
/** One second's requests from the web app. */
const STEADY_PATHS = [
  PATHS.unstable,
  PATHS.stable,
  PATHS.unstable,
  PATHS.forecast,
  PATHS.stable,
  PATHS.unstable,
  PATHS.account,
  `${PATHS.stable}?unit=feet`,
  PATHS.unstable,
  PATHS.search,
];
/** Past this, requests are skipped, so a gateway that hangs cannot make them pile up. */
const MAX_IN_FLIGHT = 64;

const RIVER_IDS = 37;
const SCRAPES_PER_BEAT = 5;

/** Their `User-Agent`, and so their names as callers. */
export const CALLERS = { web: "web-app", mobile: "mobile-app", scraper: "scraper" } as const;
export const REQUESTS_PER_SECOND = 2 * (1000 / BEAT_MS);
export const SCRAPES_PER_SECOND = SCRAPES_PER_BEAT * (1000 / BEAT_MS);

export interface Traffic {
  /** While set, the scraper floods the gateway. */
  scraping: boolean;
  /** Requests on top of the steady ones, all at once. */
  send(path: string, count?: number): void;
  close(): Promise<void>;
}

export function startTraffic(url: string, clock: Clock): Traffic {
  const pool = new Pool(new URL(url).origin);
  let inFlight = 0;

  async function get(path: string, caller: string = CALLERS.web): Promise<void> {
    if (inFlight >= MAX_IN_FLIGHT) return;
    inFlight++;
    try {
      const { body } = await pool.request({
        method: "GET",
        path,
        headers: { "user-agent": `${caller}/1.0` },
      });
      await body.dump();
    } catch {
      // The gateway is starting or stopping; the next beat tries again.
    } finally {
      inFlight--;
    }
  }

  let beats = 0;
  const loop = every(clock, BEAT_MS, () => {
    for (let sent = 0; traffic.scraping && sent < SCRAPES_PER_BEAT; sent++)
      void get(PATHS.stable, CALLERS.scraper);
    void get(STEADY_PATHS[beats % STEADY_PATHS.length] ?? "/");
    void get(
      `${PATHS.rivers}/${1 + (beats % RIVER_IDS)}${beats % 2 === 0 ? "" : "/history"}`,
      CALLERS.mobile,
    );
    beats++;
  });

  const traffic: Traffic = {
    scraping: false,
    send(path, count = 1) {
      for (let sent = 0; sent < count; sent++) void get(path);
    },
    close() {
      loop.cancel();
      return pool.destroy();
    },
  };
  return traffic;
}
