/**
 * Ramps up a host that is new or back. It declines a part of the requests that the balancer offers it,
 * so every balancer keeps its own manner, and no weights or rings are rebuilt.
 */
import type { SlowStartConfig } from "../../config/schema/upstream.ts";
import type { Random } from "../../core/clock.ts";
import type { Host } from "../host.ts";
import { hash, scramble } from "./ring.ts";

/** A host that took nothing at first would make the search for a taker endless. */
const LEAST_SHARE = 0.01;

/** The part of its full weight that a host has by now. */
export function warmth({ availableSince }: Host, config: SlowStartConfig, now: number): number {
  const progress = (now - (availableSince ?? -Infinity)) / config.window;
  if (progress >= 1) return 1;
  return Math.max(LEAST_SHARE, config.min_percent / 100, progress ** (1 / config.aggression));
}

/** The hosts of one priority, while any of them is warming up. */
export class Ramp {
  readonly endsAt: number;
  readonly #config: SlowStartConfig;
  readonly #random: Random;
  readonly #warmest: Host;

  /** `hosts` is not empty. */
  constructor(hosts: readonly Host[], config: SlowStartConfig, random: Random) {
    const since = ({ availableSince }: Host): number => availableSince ?? -Infinity;
    this.endsAt = hosts.reduce((latest, host) => Math.max(latest, since(host)), -Infinity) + config.window;
    this.#config = config;
    this.#random = random;
    this.#warmest = hosts.reduce((best, host) => (since(host) < since(best) ? host : best));
  }

  /**
   * Whether a host takes this request. The warmest always does, as someone must. A key draws the same
   * lot each time, so it moves to its host once, and stays.
   */
  takes(key: number | undefined, now: number): (host: Host) => boolean {
    const most = warmth(this.#warmest, this.#config, now);
    return (host) => {
      const share = warmth(host, this.#config, now) / most;
      if (share >= 1) return true;
      return (key === undefined ? this.#random() : scramble(key ^ hash(host.label)) / 2 ** 32) < share;
    };
  }
}
