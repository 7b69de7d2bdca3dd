/** When weir's own event loop is behind, every host seems slow, and none of them is at fault. */
import { isTiming } from "../counts.ts";
import { sum } from "../statistics.ts";
import { type Suspicion, UNCOUNTED } from "../suspicion.ts";
import { percent } from "../words.ts";

/** Shares of the time lost: enough to account for slowness, and enough to be a finding by itself. */
const LOST = { explains: 0.1, alone: 0.2 };
/** It must be behind in most of this many slices. A single pause is over before anyone could act. */
const SLICES = 7;

export class Lag {
  #slices: { readonly start: number; readonly lost: number }[] = [];
  #since: number | undefined;

  /** `lost` is the share of the slice that weir lost. */
  record(start: number, lost: number): void {
    this.#slices = [...this.#slices, { start, lost }].slice(-SLICES);
    const behind = this.#slices.filter((slice) => slice.lost >= LOST.explains);
    this.#since = behind.length > SLICES / 2 ? (this.#since ?? behind[0]?.start) : undefined;
  }

  blame(suspicions: readonly Suspicion[]): readonly Suspicion[] {
    if (this.#since === undefined) return suspicions;
    const butWorst = this.#slices.toSorted((a, b) => b.lost - a.lost).slice(1);
    const lost = sum(butWorst, (slice) => slice.lost) / butWorst.length;
    const slow = suspicions.filter(({ symptom }) => isTiming(symptom));
    if (lost < (slow.length === 0 ? LOST.alone : LOST.explains)) return suspicions;
    const own: Suspicion = {
      kind: "gateway",
      suspect: "event_loop",
      route: null,
      upstream: null,
      symptom: "lagging",
      since: this.#since,
      observation: `weir itself loses ${percent(Math.min(1, lost))} of its time to a late event loop`,
      remarks: "It is short of CPU, or something blocks it.",
      ...UNCOUNTED,
      harm: lost + sum(slow, ({ harm }) => harm),
      examples: slow[0]?.examples ?? [],
    };
    return [own, ...suspicions.filter((it) => !slow.includes(it))];
  }
}
