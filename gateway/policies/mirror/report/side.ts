import type { SideResult } from "../../../core/comparison.ts";
import type { SideReport } from "./types.ts";

export const RECENT = 1000;

export function percentOf(part: number, whole: number): number {
  return whole === 0 ? 0 : Math.round((part / whole) * 10_000) / 100;
}

export function quantile(sorted: ArrayLike<number>, share: number): number | undefined {
  return sorted[Math.ceil(share * sorted.length) - 1];
}

export function hundredths(ms: number): number {
  return Math.round(ms * 100) / 100;
}

export function sideReport(replies: number, errors: number, times: readonly number[]): SideReport {
  const sorted = Float64Array.from(times).sort();
  const at = (share: number): number | null => {
    const ms = quantile(sorted, share);
    return ms === undefined ? null : hundredths(ms);
  };
  return { replies, errors, error_percent: percentOf(errors, replies), p50_ms: at(0.5), p99_ms: at(0.99) };
}

/** One side's errors, and the latency of its most recent replies. */
export class Side {
  #replies = 0;
  #errors = 0;
  #timed = 0;
  readonly #recentMs: number[] = [];

  get slowestMs(): number {
    return Math.max(0, ...this.#recentMs);
  }

  add({ failed, ms }: SideResult): void {
    this.#replies++;
    if (failed) this.#errors++;
    if (ms !== undefined) this.#recentMs[this.#timed++ % RECENT] = ms;
  }

  report(): SideReport {
    return sideReport(this.#replies, this.#errors, this.#recentMs);
  }
}
