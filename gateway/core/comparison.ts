/** The record of one comparison of production's reply with staging's. */

/** How one side did, whatever it said. */
export interface SideResult {
  readonly failed: boolean;
  /** From the whole request to the reply's headers. */
  readonly ms: number | undefined;
}

export interface DifferingField {
  /** As the report names it. */
  readonly field: string;
  readonly kind: "missing" | "added" | "type" | "value";
  /** How many pairs it has differed in so far. */
  readonly pairs: number;
  /** It lies inside a secret, so its very name may be one. */
  readonly concealed: boolean;
}

export interface Comparison {
  readonly route: string;
  readonly result: "match" | "mismatch" | "skipped";
  /** What made it a mismatch. Noise is left out. */
  readonly fields: readonly DifferingField[];
  /** Undefined for a side that had no chance to answer. */
  readonly production: SideResult | undefined;
  readonly staging: SideResult | undefined;
}
