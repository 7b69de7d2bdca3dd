/** The demo's clients. They know only the gateway's URL. */
import { Pool } from "undici";
import { type Clock, every } from "../core/clock.ts";
import { PATHS } from "./pages.ts";

const BEAT_MS = 100;
/** One second's requests. */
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

export const REQUESTS_PER_SECOND = 1000 / BEAT_MS;

export interface Traffic {
  /** Requests on top of the steady ones, all at once. */
  send(path: string, count?: number): void;
  close(): Promise<void>;
}

export function startTraffic(url: string, clock: Clock): Traffic {
  const pool = new Pool(new URL(url).origin);
  let inFlight = 0;

  async function get(path: string): Promise<void> {
    if (inFlight >= MAX_IN_FLIGHT) return;
    inFlight++;
    try {
      const { body } = await pool.request({ method: "GET", path, headers: { "user-agent": "weir-demo" } });
      await body.dump();
    } catch {
      // The gateway is starting or stopping; the next beat tries again.
    } finally {
      inFlight--;
    }
  }

  let beats = 0;
  const loop = every(clock, BEAT_MS, () => void get(STEADY_PATHS[beats++ % STEADY_PATHS.length] ?? "/"));

  return {
    send(path, count = 1) {
      for (let sent = 0; sent < count; sent++) void get(path);
    },
    close() {
      loop.cancel();
      return pool.destroy();
    },
  };
}
