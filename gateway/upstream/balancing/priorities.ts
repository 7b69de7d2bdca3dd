/** How requests divide among priorities, and when a priority gives up on health and panics. */
import type { UpstreamConfig } from "../../config/schema/upstream.ts";

export interface Census {
  readonly hosts: number;
  readonly available: number;
}

export interface Share {
  /** A whole number, relative to the other shares. */
  readonly weight: number;
  readonly panics: boolean;
}

/** `tiers` are in order of priority, and each has at least one host. */
export function shares(
  tiers: readonly Census[],
  { spill_factor, panic }: Pick<UpstreamConfig, "spill_factor" | "panic">,
): Share[] {
  const isShort = ({ hosts, available }: Census): boolean =>
    100 * available < (panic?.threshold ?? 0) * hosts;
  /** The percentage of all requests that a tier could take. */
  const capacity = (tier: Census): number => {
    if (spill_factor === undefined) return tier.available > 0 && !isShort(tier) ? 100 : 0;
    return Math.floor((Math.round(100 * spill_factor) * tier.available) / tier.hosts);
  };

  let left = 100;
  const taken = tiers.map((tier) => {
    const weight = Math.min(left, capacity(tier));
    left -= weight;
    return weight;
  });
  // Nobody panics while the tiers together can carry everything.
  const panics = tiers.map((tier) => left > 0 && isShort(tier));
  return tiers.map((tier, index) => {
    if (panics.every(Boolean)) return { weight: tier.hosts, panics: true };
    // A few hosts of very many round down to no capacity, yet are better than none.
    return {
      weight: left === 100 ? tier.available : (taken[index] as number),
      panics: panics[index] === true,
    };
  });
}
