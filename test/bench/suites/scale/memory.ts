import { table, target } from "../../harness/report.ts";
import { interleave, summaryOf } from "../../harness/rounds.ts";
import type { Scope } from "../../harness/scope.ts";

const MAX_MIB = 300;
const COLUMNS = { held: "Held", before: "Memory at start, MiB", peak: "Peak memory, MiB" };

export type Footprint = Record<keyof typeof COLUMNS, number>;

/** One round only: filling a process is slow, and a second round would find it full. */
export async function reportFootprint(
  what: string,
  fill: (scope: Scope) => Promise<Footprint>,
): Promise<void> {
  const results = await interleave(what, 1, [{ name: what, prepare: async (scope) => () => fill(scope) }]);
  table(results, COLUMNS);
  target(`under ${MAX_MIB} MiB`, summaryOf(results, what, "peak").median, " MiB", (peak) => peak < MAX_MIB);
}
