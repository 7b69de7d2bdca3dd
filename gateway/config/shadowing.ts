/** Finds routes that an earlier one always beats. It may miss one, but never accuses a live route. */
import type { MatchConfig } from "./schema/match.ts";

/** Earlier routes are indexed by host and path; this many in one slot are compared in full. */
const MAX_RIVALS = 32;
const PATH_KEYS = new Set(["prefix", "starts_with", "path", "template", "regex", "ignore_case"]);
/** Stands for a template's parameter. No path holds it. */
const ANY_SEGMENT = "\0";

interface Rival {
  index: number;
  match: MatchConfig;
}

/** Maps the index of each unreachable route to that of a route that takes its requests. */
export function findShadowed(matches: readonly MatchConfig[]): Map<number, number> {
  const shadowed = new Map<number, number>();
  const identical = new Map<string, number>();
  const slots = new Map<string, Rival[]>();
  const stemLengths = new Set<number>();

  function findRival(match: MatchConfig): number | undefined {
    const stem = stemOf(match);
    for (const host of ["*", ...(match.host?.slice(0, 1) ?? [])]) {
      for (const length of stemLengths) {
        if (length > stem.length) continue;
        const rival = slots
          .get(`${host} ${stem.slice(0, length)}`)
          ?.find((each) => covers(each.match, match));
        if (rival) return rival.index;
      }
    }
    return undefined;
  }

  matches.forEach((match, index) => {
    const identity = JSON.stringify(match);
    const winner = identical.get(identity) ?? findRival(match);
    if (winner !== undefined) {
      shadowed.set(index, winner);
      return;
    }
    identical.set(identity, index);
    const stem = stemOf(match);
    stemLengths.add(stem.length);
    for (const host of match.host ?? ["*"]) {
      const rivals = slots.get(`${host} ${stem}`) ?? [];
      if (rivals.length < MAX_RIVALS) slots.set(`${host} ${stem}`, [...rivals, { index, match }]);
    }
  });
  return shadowed;
}

function literalPath(match: MatchConfig): string {
  return match.prefix ?? match.starts_with ?? match.path ?? match.template ?? "/";
}

/** A template's stem ends at its first parameter. */
function stemOf(match: MatchConfig): string {
  return (match.template?.split("{")[0] ?? literalPath(match)).toLowerCase();
}

function covers(earlier: MatchConfig, later: MatchConfig): boolean {
  return (
    coversPath(earlier, later) &&
    Object.entries(earlier).every(([key, condition]) => {
      if (PATH_KEYS.has(key) || condition === undefined) return true;
      if (key === "host" && earlier.host?.includes("*")) return true;
      return coversCondition(condition, later[key as keyof MatchConfig]);
    })
  );
}

function coversPath(earlier: MatchConfig, later: MatchConfig): boolean {
  if (
    (earlier.prefix ??
      earlier.starts_with ??
      (earlier.path || earlier.template || earlier.regex ? "" : "/")) === "/"
  )
    return true;
  if (later.ignore_case && !earlier.ignore_case) return false;
  if (earlier.regex !== undefined || later.regex !== undefined) return earlier.regex === later.regex;
  const read = (match: MatchConfig): string => {
    const text = earlier.ignore_case ? literalPath(match).toLowerCase() : literalPath(match);
    return match.template === undefined ? text : text.replace(/\{[^}]*\}/g, ANY_SEGMENT);
  };
  const [wide, narrow] = [read(earlier), read(later)];
  if ((earlier.path ?? earlier.template) !== undefined) {
    const [wanted, given] = [wide.split("/"), narrow.split("/")];
    return (
      (later.path ?? later.template) !== undefined &&
      wanted.length === given.length &&
      wanted.every((segment, at) => (segment === ANY_SEGMENT ? given[at] !== "" : segment === given[at]))
    );
  }
  if (earlier.starts_with !== undefined || wide.endsWith("/")) return narrow.startsWith(wide);
  return narrow.startsWith(`${wide}/`) || (wide === narrow && later.starts_with === undefined);
}

/** A list offers alternatives, so the longer covers; a map makes demands, so the shorter does. */
function coversCondition(earlier: unknown, later: unknown): boolean {
  if (Array.isArray(earlier)) return Array.isArray(later) && later.every((item) => earlier.includes(item));
  if (typeof earlier !== "object" || earlier === null) return earlier === later;
  const demands = new Map(Object.entries(later ?? {}));
  return Object.entries(earlier).every(
    ([name, test]) => JSON.stringify(test) === JSON.stringify(demands.get(name)),
  );
}
