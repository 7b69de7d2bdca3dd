/** The caller who floods a limit or an upstream is the cause. Those who are then refused are not. */
import type { Cell } from "../cell.ts";
import { noCounts, SLOT } from "../counts.ts";
import { isNamed } from "../groups.ts";
import { evidenceOfRise, leader, type Sample, shareOf, sum } from "../statistics.ts";
import type { Suspicion } from "../suspicion.ts";
import type { Trouble } from "../troubles.ts";
import { percent } from "../words.ts";

/** A flood is at least this share of the traffic, and has grown this many times against the rest. */
const FLOOD = { share: 0.5, growth: 3, evidence: 8 };
/** A caller with this share of the traffic is the one who fills a limit, whatever it sent before. */
const HEAVY = 0.7;

/** A caller's part in the traffic where a trouble is, since it began and before. */
interface Load {
  readonly caller: string;
  readonly before: Sample;
  readonly now: Sample;
}

export function blameFlood(suspicion: Suspicion, cells: readonly Cell[]): Suspicion | undefined {
  const load = canComeOfLoad(suspicion) ? heaviestLoad(suspicion.trouble, cells) : undefined;
  return load !== undefined && isFlood(load) ? blame(suspicion, load) : undefined;
}

/** For refusals that nothing else explains. */
export function blameHeaviestCaller(suspicion: Suspicion, cells: readonly Cell[]): Suspicion | undefined {
  if (suspicion.reason !== "rate_limited" || suspicion.kind === "caller") return undefined;
  const load = heaviestLoad(suspicion.trouble, cells);
  return load !== undefined && shareOf(load.now) >= HEAVY ? blame(suspicion, load) : undefined;
}

/** Load falls on all of an upstream's hosts and endpoints alike, and causes no 4xx but 429. */
function canComeOfLoad({ symptom, trouble, reason }: Suspicion): boolean {
  if (symptom === "refused") return true;
  if (symptom === "dropped") return reason === "overloaded";
  const scope = trouble?.group.scope;
  return symptom !== "client_error" && (scope === "upstream" || scope === "route");
}

function isFlood({ before, now }: Load): boolean {
  const [was, is] = [shareOf(before), shareOf(now)];
  const hasGrown = is * (1 - was) >= FLOOD.growth * was * (1 - is);
  return is >= FLOOD.share && hasGrown && evidenceOfRise(before, now) >= FLOOD.evidence;
}

function heaviestLoad(trouble: Trouble | undefined, cells: readonly Cell[]): Load | undefined {
  if (trouble === undefined) return undefined;
  const struck = trouble.rows.filter(({ affected }) => affected > 0).map(({ cell }) => cell.place);
  const routes = new Set(struck.map(({ route }) => route));
  const upstreams = new Set(struck.map(({ upstream }) => upstream).filter(isNamed));
  const [before, now] = [noCounts(), noCounts()];
  const volumes = cells
    .filter(({ place }) => routes.has(place.route) || upstreams.has(place.upstream))
    .map((cell) => {
      cell.split(trouble.onset, before, now);
      return { caller: cell.place.caller, before: before[SLOT.requests] ?? 0, now: now[SLOT.requests] ?? 0 };
    });
  const { key: caller = "" } = leader(
    volumes,
    (volume) => volume.caller,
    (volume) => volume.now,
  );
  const sampleOf = (when: "before" | "now"): Sample => ({
    requests: sum(volumes, (volume) => volume[when]),
    affected: sum(volumes, (volume) => (volume.caller === caller ? volume[when] : 0)),
  });
  return isNamed(caller) ? { caller, before: sampleOf("before"), now: sampleOf("now") } : undefined;
}

function blame(suspicion: Suspicion, { caller, before, now }: Load): Suspicion {
  const growth = shareOf(now) > shareOf(before) + 0.05 ? `, up from ${percent(shareOf(before))}` : "";
  const load = `${caller} sends ${percent(shareOf(now))} of the traffic there${growth}.`;
  const remarks = `${suspicion.remarks} ${load}`.trimStart();
  return { ...suspicion, kind: "caller", suspect: caller, remarks };
}
