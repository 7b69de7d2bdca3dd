/** The demo's clients. They know only the gateway's URL. */
import { Pool } from "undici";
import { type Clock, every } from "../clock.ts";
import { STABLE_PATH, UNSTABLE_PATH } from "./backends.ts";

const BEAT_MS = 100;
const STEADY_PATHS = [UNSTABLE_PATH, STABLE_PATH];
/** Past this, requests are skipped, so a gateway that hangs cannot make them pile up. */
const MAX_IN_FLIGHT = 64;

export const REQUESTS_PER_SECOND = 1000 / BEAT_MS;

export interface Traffic {
  burst(path: string, count: number): void;
  inFlight(): number;
  close(): Promise<void>;
}

export function startTraffic(url: string, clock: Clock): Traffic {
  const pool = new Pool(url);
  let inFlight = 0;

  async function send(path: string): Promise<void> {
    if (inFlight >= MAX_IN_FLIGHT) return;
    inFlight++;
    try {
      const { body } = await pool.request({ method: "GET", path });
      await body.dump();
    } catch {
      // The gateway is starting or stopping; the next beat tries again.
    } finally {
      inFlight--;
    }
  }

  let beats = 0;
  const loop = every(
    clock,
    BEAT_MS,
    () => void send(STEADY_PATHS[beats++ % STEADY_PATHS.length] ?? STABLE_PATH),
  );

  return {
    burst(path, count) {
      for (let sent = 0; sent < count; sent++) void send(path);
    },
    inFlight: () => inFlight,
    close() {
      loop.cancel();
      return pool.destroy();
    },
  };
}
