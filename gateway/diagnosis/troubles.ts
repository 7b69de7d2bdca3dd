/** Finds the groups of requests that are doing worse than they used to. */
import { type Cell, RECENT_SLICES, type Reason } from "./cell.ts";
import { isTiming, noCounts, SIGNALS, type Signal, SLOT } from "./counts.ts";
import { type Course, courseOf } from "./course.ts";
import { type Candidate, explain } from "./explain.ts";
import { type Group, Grouping } from "./groups.ts";
import { leader, sum } from "./statistics.ts";
import { endpointPasts, isFailure, type Row, rowsOf, type Split } from "./usual.ts";

/** In slices. A short window sees a sharp fault soon, and a long one sees a faint fault at all. */
const WINDOWS = { main: 8, longest: RECENT_SLICES, others: [15, 4] };
/** While the main window shows nothing, the longest is looked at once in this many analyses, and no other. */
const LONGEST_EVERY = 5;
/** A shorter past than this many slices says little of what is usual, and lacks the slowest requests. */
const WARM_UP = 5;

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
  #analyses = 0;
  /** The signals in which the last analysis saw something. */
  #stirred = new Set<Signal>();

  /** `last` is the slice that has just closed. It yields wherever it may be paused. */
  *find(
    cells: readonly Cell[],
    last: number,
    suspected: (key: string) => boolean,
  ): Generator<void, Trouble[]> {
    yield* this.#regroup(cells);
    const best = new Map<Signal, Trouble[]>();
    const look = (window: number, signals: readonly Signal[]): Generator<void> =>
      this.#look(last - window + 1, last, signals, suspected, best);
    yield* look(WINDOWS.main, SIGNALS);
    const isDue = this.#analyses++ % LONGEST_EVERY === 0;
    yield* look(
      WINDOWS.longest,
      SIGNALS.filter((signal) => isDue || best.has(signal) || this.#stirred.has(signal)),
    );
    for (const window of WINDOWS.others) yield* look(window, [...best.keys()]);
    // Calm at the start of a window speaks for a host that was ejected early. From the onset on, none does.
    for (const [signal, [worst]] of [...best]) if (worst) yield* look(last - worst.onset + 1, [signal]);
    this.#stirred = new Set(best.keys());
    return [...best.values()].flat();
  }

  /** Enters in `best` each signal that stirs in this window, with its troubles if no window had stronger. */
  *#look(
    first: number,
    last: number,
    signals: readonly Signal[],
    suspected: (key: string) => boolean,
    best: Map<Signal, Trouble[]>,
  ): Generator<void> {
    if (signals.length === 0) return;
    const grouping = this.#grouping;
    const splits = this.#splits;
    for (let i = 0; i < splits.length; i++) {
      const { before, now } = splits[i] as Split;
      grouping.cells[i]?.split(first, before, now);
      if (i % 256 === 255) yield;
    }
    const endpoints = yield* endpointPasts(grouping, splits);
    for (const signal of signals) {
      if (first < WARM_UP && !isFailure(signal) && signal !== "refused") continue;
      const slot = SLOT[signal];
      if (!isTiming(signal) && splits.every(({ now }) => now[slot] === 0)) continue;
      yield;
      const rows = yield* rowsOf(grouping, splits, endpoints, signal);
      if (isTiming(signal) && last - first + 1 === WINDOWS.main)
        for (const { cell, slowFrom } of rows) cell.slowFrom[signal] = slowFrom;
      const isSuspected = (group: Group): boolean => suspected(keyOf(signal, group));
      const chosen = yield* explain({ signal, rows, groups: grouping.groups, isSuspected });
      if (chosen === undefined) continue;
      yield;
      const troubles = lasting(chosen, rows, signal, first, last);
      if (evidenceFor(troubles) >= evidenceFor(best.get(signal) ?? [])) best.set(signal, troubles);
    }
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
