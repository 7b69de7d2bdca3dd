/**
 * Says what is wrong now, and names the suspect.
 *
 * Requests are counted into cells. After each slice of time, the numbers show which groups of cells
 * are in trouble. Rules then trace each trouble to its cause, where that lies deeper.
 */
import { NO_ROUTE } from "../config/schema/index.ts";
import { type Clock, every, type Timer } from "../core/clock.ts";
import type { Exchange } from "../core/exchange.ts";
import type { Finding, Findings } from "../core/finding.ts";
import type { Records } from "../core/records.ts";
import { inSlices } from "../core/slices.ts";
import type { Withdrawal } from "../core/withdrawal.ts";
import type { MirrorReport } from "../policies/mirror/report/types.ts";
import { RECENT_SLICES, SLICE_MS } from "./cell.ts";
import { describe } from "./describe.ts";
import { Notices } from "./notices.ts";
import { Recorder } from "./recorder.ts";
import { Changes } from "./rules/changes.ts";
import { blameFlood, blameHeaviestCaller } from "./rules/flood.ts";
import { HostsOut } from "./rules/hosts-out.ts";
import { blameIssuer } from "./rules/issuer.ts";
import { Lag } from "./rules/lag.ts";
import { Staging } from "./rules/staging.ts";
import { isSettledBy, suspectWithdrawn } from "./rules/withdrawn.ts";
import { identityOf, isExchange, type Suspicion, toFinding } from "./suspicion.ts";
import { keyOf, type Trouble, Troubles } from "./troubles.ts";

const MAX_FINDINGS = 10;
/** A large table is analysed less often, which keeps the share of CPU about level. */
const CELLS_PER_SLICE = 1500;
/** The baseline halves in ten minutes. It is faded once in `RECENT_SLICES`. */
const FADE = 0.5 ** ((RECENT_SLICES * SLICE_MS) / 600_000);
/** After this long, a change in speed or in 4xx is taken to be meant, and the baseline learns it. */
const MAX_FROZEN_MS = 24 * 3_600_000;

export interface DiagnosisOptions {
  readonly clock: Clock;
  readonly records: Records;
  /** Less those that are drained. */
  hostsOf(upstream: string): readonly string[];
  drainedOf(upstream: string): readonly string[];
  mirrorReports(): readonly MirrorReport[];
  withdrawals?(): readonly Withdrawal[];
}

export class Diagnosis implements Findings {
  current: readonly Finding[] = [];
  examples: readonly Exchange[] = [];
  /** Set while the work at the end of a slice is under way. */
  working: Promise<void> | undefined;
  readonly #options: DiagnosisOptions;
  readonly #recorder = new Recorder();
  readonly #troubles = new Troubles();
  readonly #changes = new Changes();
  readonly #hostsOut = new HostsOut();
  readonly #lag = new Lag();
  readonly #staging = new Staging();
  readonly #notices: Notices;
  readonly #timer: Timer;
  /** When each trouble began, and the slice in which it was last seen. */
  readonly #known = new Map<
    string,
    { readonly since: number; readonly doubtMs: number; readonly seen: number }
  >();
  /** When the recent slices began, and last the open one, in monotonic time. */
  #starts: number[];
  #slice = 0;
  #lostMs: number;

  constructor(options: DiagnosisOptions) {
    const { clock, records } = options;
    this.#options = options;
    this.#notices = new Notices(records.events);
    this.#starts = [clock.now()];
    this.#recorder.begin(0, clock.now());
    this.#lostMs = clock.loop?.lost(clock.now()) ?? 0;
    records.exchanges.subscribe((exchange) => this.#recorder.record(exchange));
    records.events.subscribe((event) => {
      this.#changes.observe(event);
      this.#hostsOut.observe(event);
    });
    this.#timer = every(clock, SLICE_MS, () => this.#tick(), true);
  }

  close(): void {
    this.#timer.cancel();
  }

  /** If the last slice's work is not done, this one runs on until the next tick. */
  #tick(): void {
    this.working ??= inSlices(this.#endSlice(), () => {})
      .catch((error: unknown) => this.#options.records.events.fault(error))
      .finally(() => {
        this.working = undefined;
      });
  }

  /** It yields wherever requests may be served in between. */
  *#endSlice(): Generator<void> {
    const { clock, records } = this.#options;
    const { cells } = this.#recorder;
    const now = clock.now();
    const start = this.#starts.at(-1) ?? now;
    const lostMs = clock.loop?.lost(now) ?? 0;
    const last = this.#slice++;
    this.#lag.record(clock.wall() - (now - start), (lostMs - this.#lostMs) / (now - start || 1));
    this.#lostMs = lostMs;
    this.#starts = [...this.#starts.slice(-RECENT_SLICES), now];
    this.#recorder.recordOverdue(records.inFlight, now);
    for (const cell of cells.all) cell.close(last);
    this.#recorder.begin(last + 1, now);
    yield;
    if (this.#slice % RECENT_SLICES === 0) cells.retain((cell) => cell.fade(FADE, last));
    if (last % Math.ceil((cells.all.length + 1) / CELLS_PER_SLICE) === 0) yield* this.#analyse(last);
  }

  *#analyse(last: number): Generator<void> {
    const { clock, hostsOf, drainedOf, mirrorReports } = this.#options;
    const { cells, examples } = this.#recorder;
    for (const [key, { seen }] of this.#known) if (seen <= last - RECENT_SLICES / 2) this.#known.delete(key);
    const troubles = yield* this.#troubles.find(cells.all, last, (key) => this.#known.has(key));

    const found: Suspicion[] = [];
    for (const trouble of troubles) {
      const suspicion = this.#open(trouble, last);
      const { kind, upstream, suspect } = suspicion;
      // Whoever drained a host has dealt with it.
      if (kind !== "host" || !drainedOf(upstream ?? "").includes(suspect)) found.push(this.#trace(suspicion));
      yield;
    }
    const around = { cells: cells.all, examples, hostsOf, drainedOf, epoch: clock.wall() - clock.now() };
    const out = this.#hostsOut.suspicions(found, around).map((it) => this.#changes.blame(it) ?? it);
    yield;
    const staging = this.#staging.suspicions(mirrorReports(), clock.wall());
    const withdrawals = this.#options.withdrawals?.() ?? [];
    const open = [...this.#lag.blame(found).filter(isWorthSaying), ...out].filter(
      (it) => !isSettledBy(withdrawals, it),
    );
    this.#publish([...open, ...withdrawals.map(suspectWithdrawn), ...staging]);
  }

  /** Holds the baseline of a trouble's cells, so that a long incident does not become their normal. An onset may be placed a slice late. */
  #open(trouble: Trouble, last: number): Suspicion {
    const { clock, hostsOf } = this.#options;
    const key = keyOf(trouble.signal, trouble.group);
    const began = this.#starts.at(Math.max(trouble.onset - last - 2, -this.#starts.length)) ?? 0;
    const { since, doubtMs } = this.#known.get(key) ?? {
      since: Math.round(clock.wall() - (clock.now() - began)),
      doubtMs: trouble.doubt * SLICE_MS,
    };
    this.#known.set(key, { since, doubtMs, seen: last });
    const cells = new Set(trouble.rows.map(({ cell }) => cell));
    if (clock.wall() - since < MAX_FROZEN_MS) for (const cell of cells) cell.freeze(trouble.onset - 1, last);
    const examples = this.#recorder.examples.of(trouble.signal, cells, began);
    const isOut = (upstream: string, host: string): boolean => this.#hostsOut.has(upstream, host);
    return { ...describe(trouble, { since, last, examples, hostsOf, isOut }), doubtMs };
  }

  #trace(suspicion: Suspicion): Suspicion {
    const { all } = this.#recorder.cells;
    const flood = blameFlood(suspicion, all);
    // Refusals follow from a flood for certain. Other trouble may only have met with a burst.
    if (flood !== undefined && suspicion.symptom === "refused") return flood;
    return (
      this.#changes.blame(suspicion) ??
      blameIssuer(suspicion) ??
      flood ??
      blameHeaviestCaller(suspicion, all) ??
      suspicion
    );
  }

  /** Each suspect is named once, by the worst that it does. */
  #publish(suspicions: Suspicion[]): void {
    const bySuspect = new Map<string, Suspicion>();
    for (const it of suspicions.sort((a, b) => b.harm - a.harm)) {
      const worst = bySuspect.get(identityOf(it));
      bySuspect.set(identityOf(it), worst === undefined ? it : { ...worst, harm: worst.harm + it.harm });
    }
    const shown = [...bySuspect.values()].sort((a, b) => b.harm - a.harm).slice(0, MAX_FINDINGS);
    this.current = shown.map(toFinding);
    this.examples = shown.flatMap(({ examples }) => examples.filter(isExchange));
    this.#notices.update(this.current, this.#options.clock.now());
  }
}

/** Strangers send what matches no route all day. Only a reload makes that news. */
function isWorthSaying({ kind, symptom, trouble }: Suspicion): boolean {
  const isUnrouted = trouble?.rows.every(({ cell }) => cell.place.route === NO_ROUTE) === true;
  return kind === "change" || symptom !== "client_error" || !isUnrouted;
}
