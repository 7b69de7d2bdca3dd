import type { Exchange } from "../core/exchange.ts";
import type { Cell } from "./cell.ts";
import { SIGNALS, type Signal } from "./counts.ts";

const KEPT = 64;
export const EXAMPLES_SHOWN = 3;

interface Ring {
  readonly cells: Cell[];
  readonly exchanges: Exchange[];
  next: number;
}

/** The latest requests that showed each signal. Each has its own ring, so a wave of 429s washes out no failure. */
export class Examples {
  readonly #rings = new Map<Signal, Ring>(
    SIGNALS.map((signal) => [signal, { cells: [], exchanges: [], next: 0 }]),
  );

  add(signal: Signal, cell: Cell, exchange: Exchange): void {
    const ring = this.#rings.get(signal) as Ring;
    ring.cells[ring.next] = cell;
    ring.exchanges[ring.next] = exchange;
    ring.next = (ring.next + 1) % KEPT;
  }

  /** The newest from these cells, but first those whose trace can be looked up. */
  of(signal: Signal, cells: ReadonlySet<Cell>, since: number): Exchange[] {
    const ring = this.#rings.get(signal) as Ring;
    const found = ring.exchanges.filter(
      ({ startedAt, endedAt = Infinity }, i) =>
        cells.has(ring.cells[i] as Cell) && Math.max(startedAt, endedAt) >= since,
    );
    const traced = ({ trace }: Exchange): number => Number(trace?.exported === true);
    return [...new Set(found)]
      .sort((a, b) => traced(b) - traced(a) || b.startedAt - a.startedAt)
      .slice(0, EXAMPLES_SHOWN);
  }
}
