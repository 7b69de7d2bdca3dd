/** The caller who floods a limit or an upstream is the cause. Those who are then refused are not. */

import type { Cell } from "../cell.ts";
import { noCounts, SLOT } from "../counts.ts";
import { isNamed } from "../groups.ts";
import { evidenceOfRise, leader, type Sample, shareOf, sum } from "../statistics.ts";
import type { Suspicion } from "../suspicion.ts";
import { percent } from "../words.ts";

/** A flood is at least this share of the traffic, and has grown this many times against the rest. */
const FLOOD = { share: 0.5, growth: 4, evidence: 15 };

/** A cell's requests, in the slices since a trouble began and before. */
interface Volume {
  readonly cell: Cell;
  readonly before: number;
  readonly now: number;
}

export function blameFlood(suspicion: Suspicion, cells: readonly Cell[]): Suspicion {
  const { trouble } = suspicion;
  if (trouble === undefined || !canComeOfLoad(suspicion)) return suspicion;
  const struck = trouble.rows.filter(({ affected }) => affected > 0).map(({ cell }) => cell.place);
  const routes = new Set(struck.map(({ route }) => route));
  const upstreams = new Set(struck.map(({ upstream }) => upstream).filter(isNamed));
  const volumes = volumesOf(
    cells.filter(({ place }) => routes.has(place.route) || upstreams.has(place.upstream)),
    trouble.onset,
  );
  const caller =
    leader(
      volumes,
      ({ cell }) => cell.place.caller,
      ({ now }) => now,
    ).key ?? "";
  const sampleOf = (when: "before" | "now"): Sample => ({
    requests: sum(volumes, (volume) => volume[when]),
    affected: sum(volumes, (volume) => (volume.cell.place.caller === caller ? volume[when] : 0)),
  });
  const [before, now] = [sampleOf("before"), sampleOf("now")];
  if (!isNamed(caller) || !isFlood(before, now)) return suspicion;
  const remark = `${caller} now sends ${percent(shareOf(now))} of the traffic there, up from ${percent(shareOf(before))}.`;
  return { ...suspicion, kind: "caller", suspect: caller, remarks: `${remark} ${suspicion.remarks}` };
}

/** Load falls on all of an upstream's hosts and endpoints alike, and causes no 4xx but 429. */
function canComeOfLoad({ symptom, trouble, reason }: Suspicion): boolean {
  if (symptom === "refused") return true;
  if (symptom === "dropped") return reason === "overloaded";
  const scope = trouble?.group.scope;
  return symptom !== "client_error" && (scope === "upstream" || scope === "route");
}

function isFlood(before: Sample, now: Sample): boolean {
  const [was, is] = [shareOf(before), shareOf(now)];
  const hasGrown = is * (1 - was) >= FLOOD.growth * was * (1 - is);
  return is >= FLOOD.share && hasGrown && evidenceOfRise(before, now) >= FLOOD.evidence;
}

function volumesOf(cells: readonly Cell[], onset: number): Volume[] {
  const [before, now] = [noCounts(), noCounts()];
  return cells.map((cell) => {
    cell.split(onset, before, now);
    return { cell, before: before[SLOT.requests] ?? 0, now: now[SLOT.requests] ?? 0 };
  });
}
