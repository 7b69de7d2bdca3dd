/** A query as Envoy reads it, and as it writes one that a filter has changed: sorted, with nothing decoded. */
import { splitTarget } from "../../../routing/paths.ts";

export type Parameter = readonly [name: string, value: string];

export function parametersOf(target: string): Parameter[] {
  const pairs = splitTarget(target).query.slice(1).split("&");
  if (pairs.at(-1) === "") pairs.pop();
  return pairs.map((pair) => {
    const at = pair.indexOf("=");
    return at === -1 ? [pair, ""] : [pair.slice(0, at), pair.slice(at + 1)];
  });
}

export function withParameters(
  target: string,
  set: readonly Parameter[],
  removed: readonly string[],
): string {
  const replaced = new Map(set);
  const query = [...parametersOf(target).filter(([name]) => !replaced.has(name)), ...replaced]
    .filter(([name]) => !removed.includes(name))
    .sort(([a], [b]) => Number(a > b) - Number(a < b))
    .map((pair) => pair.join("="));
  return splitTarget(target).path + (query.length === 0 ? "" : `?${query.join("&")}`);
}
