/**
 * All that one mirror has shown since its last reset, in bounded memory.
 *
 * A clock that ticks once a second agrees with the baseline in most pairs, so noise cannot be told
 * from one pair alone. Nor can a field be excused for good because it differed there once. So pairs
 * are kept as counts by the set of fields that differed, and judged by what is known when asked.
 */
import type { DifferingField, SideResult } from "../../../core/comparison.ts";
import { type Differences, isJsonField } from "../comparison.ts";
import { type Field, Fields } from "./fields.ts";
import { hundredths, percentOf, RECENT, Side } from "./side.ts";
import type { Example, MirrorReport, SkipReason, Timing } from "./types.ts";

const EXAMPLES = 3;
const MAX_FIELD_SETS = 500;
/** A field is noise while it differs in staging alone at most this many times as often as in the baseline. */
const NOISE_RATIO = 4;
/** Noise strikes either side's elements alike, so staging is seldom this far ahead of that ratio by chance. */
const LEAD_BY_CHANCE = 10;
const SUGGEST_FROM_PAIRS = 10;
/** "Every time" leaves room for a coarse clock that now and then agrees. */
const SUGGEST_FROM_SHARE = 0.95;
/** To ignore `$` or `[*].*` would be to compare nothing. */
const NAMES_NOTHING = /^[$*.[\]]+$/;

export type ExampleRequest = Omit<Example, "path" | "production" | "staging">;

export interface Findings {
  /** Less those that the baseline showed in this pair too. */
  readonly staging: Differences;
  readonly baseline: Differences | undefined;
  /** The request, if staging differed. */
  readonly example: ExampleRequest | undefined;
}

export class Tally {
  /** The copies that staging has not finished answering. */
  readonly awaited = new Set<{ readonly sentAt: number }>();
  readonly #since: number;
  readonly #production = new Side();
  readonly #staging = new Side();
  readonly #timings: Timing[] = [];
  #timed = 0;
  readonly #fields = new Fields();
  readonly #skips: Partial<Record<SkipReason, number>> = {};
  readonly #pairsByFields = new Map<string, { readonly ids: readonly number[]; pairs: number }>();
  /** Mismatches that found no room in that table, and so stay as they were first judged. */
  #settledMismatches = 0;
  #compared = 0;
  #withBaseline = 0;

  constructor(since: number) {
    this.#since = since;
  }

  skip(reason: SkipReason): void {
    this.#skips[reason] = (this.#skips[reason] ?? 0) + 1;
  }

  /** How each side did, whether or not the replies could be compared. */
  addSides(production: SideResult | undefined, staging: SideResult | undefined, sentAt: number): void {
    if (production !== undefined) this.#production.add(production);
    if (staging !== undefined) this.#staging.add(staging);
    if (production?.ms === undefined || staging?.ms === undefined || production.failed || staging.failed)
      return;
    this.#timings[this.#timed++ % RECENT] = [hundredths(production.ms), hundredths(staging.ms), sentAt];
  }

  /** `epoch` is wall time, less monotonic time. */
  timings(epoch: number): Timing[] {
    return this.#timings.map(([production, staging, at]) => [production, staging, hundredths(epoch + at)]);
  }

  /** Returns whether the pair matches, by what is known now. */
  add({ staging, baseline, example }: Findings): boolean {
    this.#compared++;
    if (baseline !== undefined) this.#withBaseline++;
    for (const [key, difference] of baseline ?? []) {
      const field = this.#fields.of(difference);
      const shared = new Set(difference.places?.values());
      field.inBaseline++;
      if (staging.has(key)) field.widerInStaging++;
      if (shared.has(false) && (shared.has(true) || staging.has(key))) field.widerInBaseline++;
    }
    if (example === undefined) return true;

    const fields = [...staging.values()].map((difference) => {
      const { path, production, staging } = difference;
      const field = this.#fields.of(difference);
      field.inStaging++;
      field.examples = [{ ...example, path, production, staging }, ...field.examples].slice(0, EXAMPLES);
      return field;
    });
    const matches = fields.every((field) => this.#isNoise(field));
    const ids = fields.map(({ id }) => id).sort((a, b) => a - b);
    const known = this.#pairsByFields.get(ids.join());
    if (known !== undefined) known.pairs++;
    else if (this.#pairsByFields.size < MAX_FIELD_SETS)
      this.#pairsByFields.set(ids.join(), { ids, pairs: 1 });
    else if (!matches) this.#settledMismatches++;
    return matches;
  }

  /** The fields of a pair that has been added, less the noise. */
  differing({ staging }: Findings): DifferingField[] {
    return [...staging.values()].flatMap((difference) => {
      const { field, kind, concealed = false } = difference;
      const known = this.#fields.get(difference);
      return known && this.#isNoise(known) ? [] : [{ field, kind, concealed, pairs: known?.inStaging ?? 1 }];
    });
  }

  report(now: number): Omit<MirrorReport, "route" | "upstream" | "baseline"> {
    const compared = this.#compared;
    const { slowestMs } = this.#staging;
    const noise = [...this.#fields].filter((field) => this.#isNoise(field));
    const noiseIds = new Set(noise.map(({ id }) => id));
    const differing = [...this.#fields]
      .filter(({ id }) => !noiseIds.has(id))
      .sort((a, b) => b.inStaging - a.inStaging);
    let mismatched = this.#settledMismatches;
    for (const { ids, pairs } of this.#pairsByFields.values()) {
      if (!ids.every((id) => noiseIds.has(id))) mismatched += pairs;
    }
    return {
      since: new Date(this.#since).toISOString(),
      compared,
      matched: compared - mismatched,
      mismatched,
      mismatch_percent: percentOf(mismatched, compared),
      skipped: Object.values(this.#skips).reduce((sum, count) => sum + count, 0),
      skip_reasons: { ...this.#skips },
      overdue: [...this.awaited].filter(({ sentAt }) => now - sentAt >= slowestMs).length,
      production: this.#production.report(),
      staging: this.#staging.report(),
      differences: differing.map(({ field, kind, inStaging: count, examples }) => ({
        field,
        kind,
        count,
        percent: percentOf(count, compared),
        examples,
      })),
      forgotten_fields: this.#fields.forgotten,
      noise: noise
        .map(({ field, kind, inBaseline: count }) => ({ field, kind, count }))
        .sort((a, b) => b.count - a.count),
      suggested_ignore: this.#suggestions(differing),
    };
  }

  #isNoise({ inStaging, inBaseline, widerInStaging, widerInBaseline }: Field): boolean {
    // In `[time, value]`, a noisy time must not excuse a wrong value.
    if (widerInStaging > NOISE_RATIO * widerInBaseline + LEAD_BY_CHANCE) return false;
    return inBaseline > 0 && inStaging / this.#compared <= (NOISE_RATIO * inBaseline) / this.#withBaseline;
  }

  #suggestions(differing: readonly Field[]): string[] {
    // What differs every time, though the baseline agrees, is a regression.
    if (this.#withBaseline > 0) return [];
    const withBodies = this.#compared - (differing.find(({ field }) => field === "status")?.inStaging ?? 0);
    const enough = Math.max(SUGGEST_FROM_PAIRS, SUGGEST_FROM_SHARE * withBodies);
    return differing
      .filter(({ field, kind, inStaging }) => kind === "value" && isJsonField(field) && inStaging >= enough)
      .map(({ field }) => field)
      .filter((field) => !NAMES_NOTHING.test(field));
  }
}
