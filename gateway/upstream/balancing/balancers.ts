import type { UpstreamConfig } from "../../config/schema/upstream.ts";
import type { Random } from "../../core/clock.ts";
import { Wheel } from "./wheel.ts";

interface Weighted {
  readonly weight: number;
}

export interface Candidate extends Weighted {
  readonly inFlight: number;
}

/** Picks from a list that is never empty. A list is never changed: a new one takes its place. */
export type Balancer = <T extends Candidate>(candidates: readonly T[]) => T;

/** Under `hash` this serves the requests that have no key. */
export function balancer(kind: UpstreamConfig["balance"], random: Random): Balancer {
  if (kind === "round_robin") return roundRobin();
  if (kind === "least_request") return leastRequest(random);
  return (candidates) => pickByWeight(candidates, random);
}

export function pickByWeight<T extends Weighted>(items: readonly T[], random: Random): T {
  if (items.length === 1) return items[0] as T;
  const { wheel } = layoutOf(items);
  return wheel.at(Math.floor(random() * wheel.size));
}

/** Steps round the wheel by a stride that lands on every point once in each lap. */
function roundRobin(): Balancer {
  let position = 0;
  return (candidates) => {
    const { wheel, stride } = layoutOf(candidates);
    const point = position % wheel.size;
    position = point + stride;
    return wheel.at(point);
  };
}

/** The less loaded of two, which is nearly as good as the least loaded of all and needs no scan. */
function leastRequest(random: Random): Balancer {
  return <T extends Candidate>(candidates: readonly T[]): T => {
    const first = pickByWeight(candidates, random);
    if (first.inFlight === 0 || candidates.length === 1) return first;
    const drawn = candidates[Math.floor(random() * (candidates.length - 1))] as T;
    const second = drawn === first ? (candidates.at(-1) as T) : drawn;
    return second.inFlight / second.weight < first.inFlight / first.weight ? second : first;
  };
}

interface Layout<T> {
  readonly wheel: Wheel<T>;
  readonly stride: number;
}

const layouts = new WeakMap<readonly Weighted[], Layout<Weighted>>();

function layoutOf<T extends Weighted>(items: readonly T[]): Layout<T> {
  let layout = layouts.get(items);
  if (layout === undefined) {
    const unit = items.reduce((divisor, { weight }) => gcd(divisor, weight), 0);
    let size = 0;
    const ends = items.map(({ weight }) => (size += weight / unit));
    layout = { wheel: new Wheel(items, ends), stride: size === items.length ? 1 : goldenStride(size) };
    layouts.set(items, layout);
  }
  return layout as Layout<T>;
}

/** A step of the golden ratio spreads a heavy host's turns evenly, so they do not come as a burst. */
function goldenStride(size: number): number {
  let stride = Math.round(size * 0.618034);
  while (gcd(stride, size) !== 1) stride++;
  return stride;
}

function gcd(a: number, b: number): number {
  return b === 0 ? a : gcd(b, a % b);
}
