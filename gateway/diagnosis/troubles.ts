/** Finds the groups of requests that are doing worse than they used to. */
import { type Cell, RECENT_SLICES, type Reason } from "./cell.ts";
import { SLOT, isTiming, noCounts, SIGNALS, type Signal } from "./counts.ts";
import { type Course, courseOf } from "./course.ts";
import { type Candidate, explain } from "./explain.ts";
import { type Group, Grouping } from "./groups.ts";
import { leader, sum } from "./statistics.ts";
import { endpointPasts, type Row, rowsOf, type Split } from "./usual.ts";

/** In slices. A short window sees a sharp fault soon, and a long one sees a faint fault at all. */
const WINDOWS = [RECENT_SLICES, 15, 8, 4];
/** The window whose past sets what the recorder takes for slow. */
const SETTLED_WINDOW = 4;

export interface Trouble extends Candidate, Course {
  readonly signal: Signal;
  /** The most common one. Slowness has none. */
  readonly reason: Reason | undefined;
  /** The cells that no suspect accounts for, to compare with. */
  readonly others: readonly Row[];
}

export function keyOf(signal: Signal, group: Group): string {
  return `${signal}\n${group.key}`;
}

export class Troubles {
  #source: readonly Cell[] = [];
  #grouping = new Grouping();
  /** Reused, since they are most of what an analysis would allocate. */
  #splits: Split[] = [];

  /** `last` is the slice that has just closed. It yields wherever it may be paused. */
  *find(
    cells: readonly Cell[],
    last: number,
    suspected: (key: string) => boolean,
  ): Generator<void, Trouble[]> {
    yield* this.#regroup(cells);
    const grouping = this.#grouping;
    const splits = this.#splits;
    const best = new Map<Signal, Trouble[]>();
    for (const window of WINDOWS) {
      const first = last - window + 1;
      for (const [i, { before, now }] of splits.entries()) {
        grouping.cells[i]?.split(first, before, now);
        if (i % 256 === 0) yield;
      }
      const endpoints = endpointPasts(grouping, splits);
      for (const signal of SIGNALS) {
        if (!isTiming(signal) && splits.every(({ now }) => now[SLOT[signal]] === 0)) continue;
        yield;
        const rows = rowsOf(grouping, splits, endpoints, signal);
        if (window === SETTLED_WINDOW && isTiming(signal))
          for (const { cell, slowFrom } of rows) cell.slowFrom[signal] = slowFrom;
        const isSuspected = (group: Group): boolean => suspected(keyOf(signal, group));
        const chosen = yield* explain({ signal, rows, groups: grouping.groups, isSuspected });
        const troubles = lasting(chosen, rows, signal, first, last);
        if (evidenceFor(troubles) > evidenceFor(best.get(signal) ?? [])) best.set(signal, troubles);
      }
    }
    return [...best.values()].flat();
  }

  /** The table only appends to its list of cells, and starts another when it drops some. */
  *#regroup(cells: readonly Cell[]): Generator<void> {
    if (cells !== this.#source) {
      this.#source = cells;
      this.#grouping = new Grouping();
      this.#splits = [];
    }
    for (const cell of cells.slice(this.#splits.length)) {
      this.#grouping.add(cell);
      this.#splits.push({ before: noCounts(), now: noCounts() });
      yield;
    }
  }
}

function lasting(chosen: Candidate[], all: Row[], signal: Signal, first: number, last: number): Trouble[] {
  if (chosen.length === 0) return [];
  const taken = new Set(chosen.flatMap(({ rows }) => rows));
  const others = all.filter((row) => !taken.has(row));
  return chosen.flatMap((candidate) => {
    const course = courseOf(candidate, signal, first, last);
    if (course === undefined) return [];
    // The next window writes over the counts.
    const rows = candidate.rows.map(withOwnCounts);
    const reason = leader(
      rows,
      ({ cell }) => cell.latestReason[signal],
      ({ affected }) => affected,
    ).key;
    return [{ ...candidate, ...course, rows, signal, reason, others }];
  });
}

function withOwnCounts(row: Row): Row {
  return { ...row, counts: { before: row.counts.before.slice(), now: row.counts.now.slice() } };
}

function evidenceFor(troubles: readonly Trouble[]): number {
  return sum(troubles, ({ excess }) => excess.evidence);
}
