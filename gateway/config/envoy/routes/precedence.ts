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
    const others = waiting;
    const isFree = (name: string, owner: Owner): boolean =>
      !name.includes("*") ||
      !others.some((other) => other.owner !== owner && other.names.some((rival) => beats(rival, name)));
    const parts = waiting.map(({ owner, names }) => ({
      owner,
      names: names.filter((name) => isFree(name, owner)),
    }));
    const whole = parts.filter(({ names }, index) => names.length === others[index]?.names.length);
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

/** Whether some name matches both, and Envoy would give it to `rival`. */
function beats(rival: string, wildcard: string): boolean {
  if (rival === "*" || rival === wildcard) return false;
  const stem = wildcard.replace("*", "");
  if (wildcard.startsWith("*")) return stem === "" || (!rival.endsWith("*") && rival.endsWith(stem));
  return rival.startsWith("*") || (rival.startsWith(stem) && rival !== stem);
}
