/** The record of one comparison of production's reply with staging's. */

/** How one side did, whatever it said. */
export interface SideResult {
  readonly failed: boolean;
  /** From the whole request to the reply's headers. */
  readonly ms: number | undefined;
}

export interface Comparison {
  readonly route: string;
  readonly result: "match" | "mismatch" | "skipped";
  /** Undefined for a side that had no chance to answer. */
  readonly production: SideResult | undefined;
  readonly staging: SideResult | undefined;
}
