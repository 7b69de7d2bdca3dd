import type { CompareConfig, Tolerance } from "../../../config/schema/mirror.ts";
import { parsePath, type Segment, type Step } from "../../../core/json-path.ts";

type Effect = "ignore" | "unordered" | "redact" | Tolerance;

/** A path from the config, with `at` of its segments matched so far. */
interface Progress {
  readonly segments: readonly Segment[];
  readonly effect: Effect;
  readonly at: number;
}

/** The index of an element whose position means nothing. Only wildcards match it. */
export const ANY_INDEX = -1;

/**
 * What the config says of one place in a document. It is carried down the tree, narrowing to
 * the paths that can still match, so most fields are passed at no cost.
 */
export class Rules {
  readonly ignored: boolean = false;
  readonly unordered: boolean = false;
  readonly redacted: boolean;
  readonly tolerance: Tolerance | undefined;
  readonly #pending: Progress[] = [];

  static of(config: Pick<CompareConfig, "ignore" | "unordered" | "redact" | "tolerance">): Rules {
    const effects: (readonly [string, Effect])[] = [
      ...(["ignore", "unordered", "redact"] as const).flatMap((effect) =>
        config[effect].map((path) => [path, effect] as const),
      ),
      ...Object.entries(config.tolerance),
    ];
    return new Rules(effects.map(([path, effect]) => ({ segments: parsePath(path), effect, at: 0 })));
  }

  private constructor(reached: Progress[], parent?: Rules) {
    this.redacted = parent?.redacted ?? false;
    this.tolerance = parent?.tolerance;
    for (const { segments, effect, at: from } of reached) {
      let at = from;
      // `**` may also stand for nothing.
      for (; segments[at]?.is === "anything"; at++) this.#await({ segments, effect, at });
      if (at < segments.length) this.#await({ segments, effect, at });
      else if (effect === "ignore") this.ignored = true;
      else if (effect === "unordered") this.unordered = true;
      else if (effect === "redact") this.redacted = true;
      else this.tolerance = effect;
    }
  }

  at(step: Step): Rules {
    if (this.#pending.length === 0 && !this.unordered) return this;
    const reached: Progress[] = [];
    for (const progress of this.#pending) {
      const segment = progress.segments[progress.at] as Segment;
      if (segment.is === "anything") reached.push(progress);
      else if (matches(segment, step) || mayBeRedacted(progress, step))
        reached.push({ ...progress, at: progress.at + 1 });
    }
    return new Rules(reached, this);
  }

  #await(progress: Progress): void {
    if (!this.#pending.some(({ segments, at }) => segments === progress.segments && at === progress.at)) {
      this.#pending.push(progress);
    }
  }
}

/** An element whose position means nothing may be the one that `redact` names. */
function mayBeRedacted({ segments, effect, at }: Progress, step: Step): boolean {
  return step === ANY_INDEX && effect === "redact" && segments[at]?.is === "index";
}

function matches(segment: Exclude<Segment, { is: "anything" }>, step: Step): boolean {
  if (segment.is === "index") return typeof step === "number" && (segment.index ?? step) === step;
  if (typeof step !== "string") return false;
  const { parts } = segment;
  if (parts.length === 1) return step === parts[0];

  const [first = "", last = ""] = [parts[0], parts.at(-1)];
  if (!step.startsWith(first)) return false;
  let at = first.length;
  for (const part of parts.slice(1, -1)) {
    const found = step.indexOf(part, at);
    if (found < 0) return false;
    at = found + part.length;
  }
  return step.length - last.length >= at && step.endsWith(last);
}
