/**
 * A busy caller's requests are most of any trouble, and one name fits better than those of several
 * upstreams. But what befalls everyone is no caller's doing.
 */
import { entryOf } from "./cells.ts";
import { evidenceOfRise, pool, type Sample, shareOf, sum } from "./statistics.ts";
import type { Row } from "./usual.ts";

/** A peer is spared if it has under this part of the suspect's share, by more than chance. */
const SPARED = { part: 0.5, evidence: 2 };
/** Peers share a trouble once this many of their requests have it. */
const MIN_SHARED = 2;

export class Callers {
  readonly #rows: readonly Row[];
  #byRoute: Map<string, Row[]> | undefined;

  constructor(rows: readonly Row[]) {
    this.#rows = rows;
  }

  /** False for the gateway's only caller, and where the others on its routes fare as badly. */
  standsOut(caller: string, own: readonly Row[]): boolean {
    const isPeers = ({ cell, requests }: Row): boolean => requests > 0 && cell.place.caller !== caller;
    if (!this.#rows.some(isPeers)) return false;

    const routes = new Set(own.filter(({ affected }) => affected > 0).map(({ cell }) => cell.place.route));
    const beside = [...routes].flatMap((route) => this.#on(route).filter(isPeers));
    const suspect = beyondUsual(own.filter(({ cell }) => routes.has(cell.place.route)));
    const isLower = (peer: Sample): boolean => shareOf(peer) < SPARED.part * shareOf(suspect);
    const together = beyondUsual(beside);
    if (together.affected < MIN_SHARED || isLower(together)) return true;

    // Two callers may have the same trouble, while a third is well.
    const peers = [...groupBy(beside, "caller").values()].map(beyondUsual);
    return peers.some((peer) => isLower(peer) && evidenceOfRise(peer, suspect) >= SPARED.evidence);
  }

  #on(route: string): readonly Row[] {
    this.#byRoute ??= groupBy(this.#rows, "route");
    return this.#byRoute.get(route) ?? [];
  }
}

/** Leaves out the requests that would have had the symptom anyway. */
function beyondUsual(rows: readonly Row[]): Sample {
  const { requests, affected } = pool(rows);
  const anyway = Math.min(
    affected,
    sum(rows, (row) => row.requests * row.usual),
  );
  return { requests: requests - anyway, affected: affected - anyway };
}

function groupBy(rows: readonly Row[], part: "route" | "caller"): Map<string, Row[]> {
  const groups = new Map<string, Row[]>();
  for (const row of rows) entryOf(groups, row.cell.place[part], () => []).push(row);
  return groups;
}
