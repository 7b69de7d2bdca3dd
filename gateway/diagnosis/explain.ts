/** Chooses the few groups that best account for one signal in one window. */
import { NONE } from "../routing/names/callers.ts";
import { Callers } from "./callers.ts";
import type { Signal } from "./counts.ts";
import { type Excess, excessOf, fitOf, MIN_AFFECTED, matters } from "./excess.ts";
import type { Group, Scope } from "./groups.ts";
import { sum } from "./statistics.ts";
import type { Row } from "./usual.ts";

/** The evidence that a lone group would need. Each further group is another chance of a fluke, and raises it. */
const MIN_EVIDENCE = 6.5;
/** A group that is under suspicion already needs only this part of it, so findings do not flicker. */
const TO_STAY = 0.5;
/** A further suspect must improve the fit by this much, and by this share of the best single fit. */
const COST_OF_SUSPECT = { fit: 6, share: 0.08 };
const MAX_SUSPECTS = 8;
const MAX_CANDIDATES = 32;
const OPENINGS = 4;

/**
 * Where groups fit about as well, the data cannot tell them apart, and these head starts decide.
 * A host or an endpoint is named only once its peers are seen to be well. Failures and slowness are
 * more often a server's doing, and a 401 or 429 its caller's. A scope with no entry cannot cause the signal.
 */
const SERVERS = { upstream: 3, route: 2, endpoint: 1, host: 0.5, caller: 0 };
const HEAD_START: Readonly<Record<Signal, Partial<Record<Scope, number>>>> = {
  failed: SERVERS,
  slow_head: SERVERS,
  slow_body: SERVERS,
  not_found: SERVERS,
  invalid: SERVERS,
  denied: { ...SERVERS, caller: 1.5 },
  refused: { ...SERVERS, caller: 2.5 },
  dropped: { gateway: 3, route: 0 },
};

export interface Candidate {
  readonly group: Group;
  /** Those of its cells that no earlier suspect accounts for. */
  readonly rows: readonly Row[];
  readonly excess: Excess;
  readonly fit: number;
}

export interface Question {
  readonly signal: Signal;
  readonly rows: readonly Row[];
  readonly groups: readonly Group[];
  isSuspected(group: Group): boolean;
}

/** Undefined if no group comes near to suspicion. It yields wherever it may be paused. */
export function* explain(question: Question): Generator<void, Candidate[] | undefined> {
  const { signal, rows, groups } = question;
  // A group with too few requests to pass is no chance of a fluke.
  const isTestable = ({ members }: Group): boolean =>
    sum(members, (i) => (rows[i] as Row).requests) >= 2 * MIN_AFFECTED;
  const needed = MIN_EVIDENCE + Math.log(1 + groups.filter(isTestable).length);
  const weigh = (group: Group, own: readonly Row[]): Candidate[] => {
    const excess = excessOf(own, signal, group.scope);
    if (excess === undefined || excess.evidence < needed * TO_STAY) return [];
    return [{ group, rows: own, excess, fit: fitOf(own) + (HEAD_START[signal][group.scope] ?? 0) }];
  };
  const isProven = ({ group, excess }: Candidate): boolean =>
    excess.evidence >= needed || question.isSuspected(group);

  const callers = new Callers(rows);
  const all: Candidate[] = [];
  for (const [i, group] of groups.entries()) {
    if (i % 256 === 0) yield;
    if (HEAD_START[signal][group.scope] === undefined) continue;
    if (!isAboveUsual(group, rows, signal)) continue;
    const own = group.members.map((member) => rows[member] as Row);
    // Those whose credentials weir refuses share a name only because they have proved none.
    if (group.scope === "caller" && signal === "denied" && group.name === NONE && own.some(isTurnedAway))
      continue;
    // A limit may be the caller's own, so a 429 needs no peers.
    if (group.scope !== "caller" || signal === "refused" || callers.standsOut(group.name, own))
      all.push(...weigh(group, own));
    yield;
  }
  if (all.length === 0) return undefined;
  if (!all.some(isProven)) return [];
  const candidates = all.sort(byFit).slice(0, MAX_CANDIDATES);
  const cost = Math.max(COST_OF_SUSPECT.fit, COST_OF_SUSPECT.share * (candidates[0]?.fit ?? 0));

  // Two narrow faults can look like one wide one, so each of the best openings is played to its end.
  let best = { chosen: [] as Candidate[], score: -Infinity };
  for (const opening of openingsOf(candidates)) {
    const chosen: Candidate[] = [];
    let rest = candidates;
    for (
      let next: Candidate | undefined = opening;
      next && chosen.length < MAX_SUSPECTS;
      next = rest.find((it) => isProven(it) || it.fit > cost)
    ) {
      chosen.push(next);
      const taken = new Set(next.rows);
      const left: Candidate[] = [];
      for (const { group, rows: own } of rest) {
        left.push(
          ...weigh(
            group,
            own.filter((row) => !taken.has(row)),
          ),
        );
        yield;
      }
      rest = left.sort(byFit);
    }
    const score = chosen.reduce((total, { fit }) => total + Math.max(0, fit - cost), 0);
    if (score > best.score) best = { chosen, score };
  }
  // Where the best account is not yet proven, a worse one that is must not take its place.
  return best.chosen.filter(isProven);
}

/** A first look that allocates nothing, and is the last for nearly every group. */
function isAboveUsual({ members }: Group, rows: readonly Row[], signal: Signal): boolean {
  let requests = 0;
  let affected = 0;
  let expected = 0;
  for (const member of members) {
    const row = rows[member] as Row;
    requests += row.requests;
    affected += row.affected;
    expected += row.requests * row.usual;
  }
  return affected >= MIN_AFFECTED && matters({ requests, affected }, expected / requests, signal);
}

function isTurnedAway({ cell, affected }: Row): boolean {
  return affected > 0 && cell.place.upstream === "";
}

function byFit(a: Candidate, b: Candidate): number {
  return b.fit - a.fit;
}

/** The best of each scope. */
function openingsOf(candidates: readonly Candidate[]): Candidate[] {
  const isFirst = ({ group }: Candidate, i: number): boolean =>
    candidates.findIndex((other) => other.group.scope === group.scope) === i;
  return candidates.filter(isFirst).slice(0, OPENINGS);
}
