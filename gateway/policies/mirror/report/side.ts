import type { SideResult } from "../../../core/comparison.ts";
import type { SideReport } from "./types.ts";

const RECENT = 1000;

export function percentOf(part: number, whole: number): number {
  return whole === 0 ? 0 : Math.round((part / whole) * 10_000) / 100;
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
    const sorted = Float64Array.from(this.#recentMs).sort();
    const quantile = (share: number): number | null => {
      const ms = sorted[Math.ceil(share * sorted.length) - 1];
      return ms === undefined ? null : Math.round(ms * 100) / 100;
    };
    return {
      replies: this.#replies,
      errors: this.#errors,
      error_percent: percentOf(this.#errors, this.#replies),
      p50_ms: quantile(0.5),
      p99_ms: quantile(0.99),
    };
  }
}
