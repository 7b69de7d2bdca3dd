/** What a comparison is made from. */
import type { DifferenceKind, SkipReason } from "./report/types.ts";

/** Its text is redacted, and fit for a terminal. */
export interface Difference {
  readonly field: string;
  readonly kind: DifferenceKind;
  readonly path: string;
  readonly production: string | null;
  readonly staging: string | null;
  /** It lies inside a value that is redacted. */
  readonly concealed?: boolean;
  /** For a JSON field that the baseline changed: each element in which it did, and whether staging did too. */
  readonly places?: Map<number, boolean>;
}

/** Differences by `keyOf`, so a field counts once in a pair however many elements have it. */
export type Differences = Map<string, Difference>;

export function keyOf({ field, kind }: Pick<Difference, "field" | "kind">): string {
  return `${kind} ${field}`;
}

export function isJsonField(field: string): boolean {
  return field !== "status" && field !== "body" && !field.startsWith("header:");
}

/** The fields that one report keeps. */
export const MAX_FIELDS = 200;
/** The largest request body that a curl line quotes. */
export const MAX_QUOTED_BODY = 2048;

/** Thrown from any depth of a comparison that cannot be made. */
export class Incomparable extends Error {
  readonly reason: SkipReason;

  constructor(reason: SkipReason) {
    super(reason);
    this.reason = reason;
  }
}
