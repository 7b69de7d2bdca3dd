/** Which upstream of a split is the version that was there before. */
import type { RouteConfig } from "../../config/schema/route.ts";

/** The upstreams that get a part of a route's requests. */
export function weightsOf(route: RouteConfig): Map<string, number> {
  const weights = new Map<string, number>(route.upstream === undefined ? [] : [[route.upstream, 1]]);
  for (const { upstream, weight } of route.split ?? [])
    if (weight > 0) weights.set(upstream, (weights.get(upstream) ?? 0) + weight);
  return weights;
}

/** The one that the config names, or else the `earlier` one while it has a share, or else the heaviest. Equals have none. */
export function baselineOf(route: RouteConfig, earlier?: string): string | undefined {
  const weights = weightsOf(route);
  const known = [route.split_guard?.baseline, earlier].find(
    (name) => name !== undefined && weights.has(name),
  );
  const [first, second] = [...weights].sort(([, a], [, b]) => b - a);
  return known ?? (first?.[1] === second?.[1] ? undefined : first?.[0]);
}
