/**
 * Envoy picks a virtual host, or a filter chain, by its most specific name; weir takes the first
 * route that matches. This finds an order in which both come to the same.
 */

export interface Claim<Owner> {
  owner: Owner;
  names: string[];
}

/** An owner appears twice only if its names lie on both sides of another's. */
export function inPrecedence<Owner>(claims: readonly Claim<Owner>[]): Claim<Owner>[] {
  let waiting = claims.filter(({ names }) => names.length > 0);
  const ordered: Claim<Owner>[] = [];
  while (waiting.length > 0) {
    const beaten = beatenWildcards(waiting);
    const parts = waiting.map(({ owner, names }) => ({
      owner,
      names: names.filter((name) => !beaten.has(name)),
    }));
    const whole = parts.filter(({ names }, index) => names.length === waiting[index]?.names.length);
    const next = whole.length > 0 ? whole : parts.filter(({ names }) => names.length > 0).slice(0, 1);
    // Only malformed names, which are refused, can block each other.
    if (next.length === 0) return [...ordered, ...waiting];
    const taken = new Map(next.map(({ owner, names }) => [owner, new Set(names)]));
    for (const claim of next) ordered.push(claim);
    waiting = waiting
      .map(({ owner, names }) => ({ owner, names: names.filter((name) => !taken.get(owner)?.has(name)) }))
      .filter(({ names }) => names.length > 0);
  }
  return ordered;
}

/** The wildcards that match some name which Envoy would give to another owner. */
function beatenWildcards<Owner>(claims: readonly Claim<Owner>[]): Set<string> {
  const all = claims.flatMap(({ owner, names }) => names.map((name): [string, Owner] => [name, owner]));
  const wildcards = new Map(all.filter(([name]) => name.includes("*")));
  const stemLengths = new Set([...wildcards.keys()].map((name) => name.length - 1));
  const beaten = new Set<string>();
  const suffixOwners = new Set<Owner>();
  for (const [rival, owner] of all.filter(([name]) => name !== "*")) {
    if (rival.startsWith("*")) suffixOwners.add(owner);
    const wider = [...stemLengths]
      .filter((length) => length <= rival.length)
      .flatMap((length) => [`*${rival.slice(rival.length - length)}`, `${rival.slice(0, length)}*`]);
    for (const name of wider) {
      if (name !== `${rival}*` && wildcards.has(name) && wildcards.get(name) !== owner) beaten.add(name);
    }
  }
  // Any `*suffix` goes before any `prefix*`.
  for (const [name, owner] of wildcards) {
    if (name.endsWith("*") && suffixOwners.size > Number(suffixOwners.has(owner))) beaten.add(name);
  }
  return beaten;
}
