/** Walks two documents side by side, and names each field in which they differ. */

import { formatPath, formatStep, type Step } from "../../../core/json-path.ts";
import { type Differences, keyOf, MAX_FIELDS } from "../comparison.ts";
import type { Redactor } from "../report/redactor.ts";
import type { DifferenceKind } from "../report/types.ts";
import { isSliceSpent, type Work } from "../work.ts";
import { digest, pairUp } from "./pairing.ts";
import { ANY_INDEX, type Rules } from "./rules.ts";
import { type Json, JsonNumber, type JsonObject, typeOf } from "./value.ts";

/** An object with more keys than this is a table, and its keys are data. */
const MAX_RECORD_KEYS = 200;
const MAX_NAME_LENGTH = 64;
/** No letters, many digits, or an address: `4711`, `ord_8f3a91c2`, `ann@example.com`. */
const ID = /^\P{L}+$|\d{4}|(?:\d\D*){5}|.@/u;
const DIFFERENCE_COST = 8;

interface Place {
  readonly parent: Place | undefined;
  readonly step: Step;
  readonly inTable: boolean;
  readonly rules: Rules;
}

export class JsonDiff {
  readonly #found: Differences;
  readonly #excused: Differences | undefined;
  readonly #redactor: Redactor;
  readonly #keepsPlaces: boolean;

  /** Adds to `found` whatever is not in `excused`. A baseline's differences keep their places, to excuse just those. */
  constructor(found: Differences, excused: Differences | undefined, redactor: Redactor, isBaseline: boolean) {
    this.#keepsPlaces = isBaseline;
    this.#found = found;
    this.#excused = excused;
    this.#redactor = redactor;
  }

  run(production: Json, staging: Json, rules: Rules): Work<void> {
    return this.#compare(production, staging, { parent: undefined, step: "", inTable: false, rules });
  }

  *#compare(ours: Json | undefined, theirs: Json | undefined, place: Place): Work<void> {
    if (isSliceSpent()) yield;
    // One more than a report holds, so that they cannot all turn out to be noise.
    if (place.rules.ignored || this.#found.size > MAX_FIELDS) return;
    if (ours instanceof Map && theirs instanceof Map) return yield* this.#objects(ours, theirs, place);
    if (Array.isArray(ours) && Array.isArray(theirs)) return yield* this.#arrays(ours, theirs, place);
    const kind = kindOf(ours, theirs, place.rules);
    if (kind !== undefined && isSliceSpent(this.#note(kind, ours, theirs, place))) yield;
  }

  *#objects(ours: JsonObject, theirs: JsonObject, parent: Place): Work<void> {
    const inTable = ours.size > MAX_RECORD_KEYS;
    const at = (step: string): Place => ({ parent, step, inTable, rules: parent.rules.at(step) });
    for (const [key, value] of ours) yield* this.#compare(value, theirs.get(key), at(key));
    for (const [key, value] of theirs) {
      if (!ours.has(key)) yield* this.#compare(undefined, value, at(key));
      else if (isSliceSpent(0.1)) yield;
    }
  }

  *#arrays(ours: Json[], theirs: Json[], parent: Place): Work<void> {
    if (!parent.rules.unordered) {
      for (let step = 0; step < Math.max(ours.length, theirs.length); step++) {
        const rules = parent.rules.at(step);
        yield* this.#compare(ours[step], theirs[step], { parent, step, inTable: false, rules });
      }
      return;
    }
    const rules = parent.rules.at(ANY_INDEX);
    for (const [one = ANY_INDEX, other = ANY_INDEX] of yield* pairUp(ours, theirs, rules)) {
      const step = one === ANY_INDEX ? other : one;
      yield* this.#compare(ours[one], theirs[other], { parent, step, inTable: false, rules });
    }
  }

  /** Returns what that cost. */
  #note(kind: DifferenceKind, ours: Json | undefined, theirs: Json | undefined, place: Place): number {
    const trail: Place[] = [];
    for (let at = place; at.parent !== undefined; at = at.parent) trail.unshift(at);
    const general: string[] = [];
    const exact: string[] = [];
    let hidden = (trail[0]?.parent ?? place).rules.redacted;
    let concealed = false;
    for (const { step, inTable, rules } of trail) {
      concealed = hidden;
      if (typeof step === "number") {
        general.push("[*]");
        exact.push(formatStep(step));
      } else {
        const unshown = step.length > MAX_NAME_LENGTH || this.#redactor.isCredential(step);
        const isData = unshown || inTable || ID.test(step);
        general.push(isData ? ".*" : formatStep(step));
        exact.push(unshown || (isData && hidden) ? ".*" : formatStep(step));
      }
      hidden ||= this.#redactor.hides(step, rules);
    }

    const field = formatPath(general);
    const key = keyOf({ field, kind });
    const path = formatPath(exact);
    const noisy = this.#excused?.get(key)?.places;
    if (noisy?.has(digest(path))) {
      noisy.set(digest(path), true);
    } else if (!this.#found.has(key)) {
      const show = (value: Json | undefined): string | null =>
        value === undefined ? null : this.#redactor.showJson(value, place.rules, hidden);
      const places = this.#keepsPlaces ? new Map() : undefined;
      this.#found.set(key, {
        field,
        kind,
        path,
        production: show(ours),
        staging: show(theirs),
        concealed,
        places,
      });
    }
    this.#found.get(key)?.places?.set(digest(path), false);
    return DIFFERENCE_COST + trail.length;
  }
}

function kindOf(ours: Json | undefined, theirs: Json | undefined, rules: Rules): DifferenceKind | undefined {
  if (ours === theirs) return undefined;
  if (ours === undefined) return "added";
  if (theirs === undefined) return "missing";
  if (ours instanceof JsonNumber && theirs instanceof JsonNumber) {
    return ours.equals(theirs, rules.tolerance) ? undefined : "value";
  }
  return typeOf(ours) === typeOf(theirs) ? "value" : "type";
}
