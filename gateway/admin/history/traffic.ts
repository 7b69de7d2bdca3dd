/** Requests and their latency, second by second, so that the console's charts open with a past. */
import type { Clock } from "../../core/clock.ts";
import type { Exchange } from "../../core/exchange.ts";
import { isClientError, type Outcome } from "./outcome.ts";

const KEPT_SECONDS = 300;
/** Buckets from 0.1 ms to two minutes, each 10% wider than the last. */
const FASTEST_MS = 0.1;
const LOG_GROWTH = Math.log(1.1);
const BUCKETS = 148;

/** To the response headers; absent where there were no requests. A 4xx is left out: a wave of them looks fast. */
export interface Latency {
  p50_ms?: number;
  p99_ms?: number;
}

interface Counts extends Record<Outcome, number> {
  /** Every 4xx, whether it was `served`, `saved` or `refused`. */
  client_errors: number;
}

const NONE: Readonly<Counts> = { served: 0, saved: 0, refused: 0, failed: 0, client_errors: 0 };

export interface TrafficPoint extends Counts, Latency {
  time: number;
}

interface Second extends Counts {
  readonly second: number;
  readonly latencies: Uint32Array;
}

export class TrafficSeries {
  readonly #clock: Clock;
  readonly #seconds = new Array<Second | undefined>(KEPT_SECONDS + 1);

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  count(exchange: Exchange, outcome: Outcome): void {
    const { startedAt, endedAt = startedAt, answeredAt = endedAt } = exchange;
    const second = Math.floor(endedAt / 1000);
    const index = second % this.#seconds.length;
    let slot = this.#seconds[index];
    if (slot?.second !== second) {
      slot = { second, ...NONE, latencies: new Uint32Array(BUCKETS) };
      this.#seconds[index] = slot;
    }
    slot[outcome]++;
    if (isClientError(exchange, outcome)) {
      slot.client_errors++;
      // How long a client waited before it gave up does count.
      if (exchange.cause !== "client_closed") return;
    }
    const bucket = Math.round(Math.log(Math.max(1, (answeredAt - startedAt) / FASTEST_MS)) / LOG_GROWTH);
    (slot.latencies[Math.min(bucket, BUCKETS - 1)] as number)++;
  }

  /** Whole seconds only, oldest first. */
  points(): TrafficPoint[] {
    const now = this.#clock.now();
    const toWall = this.#clock.wall() - now;
    const first = Math.floor(now / 1000) - KEPT_SECONDS;
    return Array.from({ length: KEPT_SECONDS }, (_, offset) => {
      const second = first + offset;
      const time = Math.round((second + 1) * 1000 + toWall);
      const slot = this.#seconds[second % this.#seconds.length];
      if (slot?.second !== second) return { time, ...NONE };
      const { served, saved, refused, failed, client_errors, latencies } = slot;
      return { time, served, saved, refused, failed, client_errors, ...latencyOf(latencies) };
    });
  }

  lastMinute(): Latency {
    const current = Math.floor(this.#clock.now() / 1000);
    const merged = new Uint32Array(BUCKETS);
    for (const slot of this.#seconds) {
      if (slot === undefined || slot.second < current - 60 || slot.second >= current) continue;
      for (const [bucket, count] of slot.latencies.entries()) (merged[bucket] as number) += count;
    }
    return latencyOf(merged);
  }
}

function latencyOf(latencies: Uint32Array): Latency {
  const total = latencies.reduce((sum, count) => sum + count);
  if (total === 0) return {};
  const [p50_ms, p99_ms] = [0.5, 0.99].map((share) => {
    let seen = 0;
    let bucket = -1;
    while (seen < share * total) seen += latencies[++bucket] as number;
    return Number((FASTEST_MS * Math.exp(bucket * LOG_GROWTH)).toPrecision(2));
  });
  return { p50_ms, p99_ms };
}
