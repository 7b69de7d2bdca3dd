import type { UpstreamConfig } from "../../config/schema/upstream.ts";
import type { Clock, Random } from "../../core/clock.ts";
import type { Host } from "../host.ts";
import { pickByWeight } from "./balancers.ts";
import { shares } from "./priorities.ts";
import { scramble } from "./ring.ts";
import { type HostTest, Tier } from "./tier.ts";

/** Chooses a priority, and a host within it. The work is done when a host changes, not per request. */
export class Picker {
  /** Whether any request can be given a host. */
  open = false;
  panicking = false;
  readonly #clock: Clock;
  readonly #random: Random;
  readonly #counts: { panicPicks: number };
  #config: UpstreamConfig;
  #tiers: readonly Tier[] = [];
  #loaded: readonly { tier: Tier; weight: number }[] = [];

  constructor(config: UpstreamConfig, clock: Clock, random: Random, counts: { panicPicks: number }) {
    this.#config = config;
    this.#clock = clock;
    this.#random = random;
    this.#counts = counts;
  }

  /** Turns carry on through this, or frequent reloads and look-ups would favour the first host. */
  configure(config: UpstreamConfig, hosts: readonly Host[]): void {
    const old = config.balance === this.#config.balance ? this.#tiers : [];
    const levels = [...new Set(hosts.map(({ priority }) => priority))].sort((a, b) => a - b);
    this.#config = config;
    this.#tiers = levels.map((level, index) => {
      const tier = old[index] ?? new Tier(config.balance, this.#clock, this.#random);
      tier.enlist(hosts.filter(({ priority }) => priority === level));
      return tier;
    });
  }

  /** Call it whenever a host has left or returned. */
  review(): void {
    const known = this.#tiers
      .map((tier) => {
        tier.serving = tier.hosts.filter(({ available }) => available);
        // Hosts that await their first check are no reason to panic.
        return { tier, checked: tier.hosts.filter(({ health }) => health.state !== "unchecked") };
      })
      .filter(({ checked }) => checked.length > 0);
    const census = known.map(({ tier, checked }) => ({
      hosts: checked.length,
      available: tier.serving.length,
    }));

    this.#loaded = shares(census, this.#config)
      .map(({ weight, panics }, index) => {
        const { tier, checked } = known[index] as (typeof known)[number];
        tier.panics = panics;
        if (panics) tier.serving = this.#config.panic?.fail ? [] : checked;
        tier.warmUp(this.#config.slow_start);
        return { tier, weight };
      })
      .filter(({ weight }) => weight > 0);
    this.open = this.#loaded.some(({ tier }) => tier.serving.length > 0);
    const isEmpty = this.#tiers.length === 0;
    this.panicking = isEmpty
      ? Boolean(this.#config.panic?.threshold)
      : this.#loaded.some(({ tier }) => tier.panics);
  }

  pick(key: number | undefined): Host | undefined {
    const tier = this.#tierFor(key);
    if (tier?.panics) this.#counts.panicPicks++;
    return tier?.pick(key);
  }

  /** When the usual priority has no host left to try, the others are asked in order. */
  pickUntried(key: number | undefined, isUntried: HostTest): Host | undefined {
    const usual = this.#tierFor(key);
    for (const tier of usual === undefined ? [] : [usual, ...this.#tiers]) {
      const host = tier.pickUntried(key, isUntried);
      if (host === undefined) continue;
      if (tier.panics) this.#counts.panicPicks++;
      return host;
    }
    return undefined;
  }

  /** Each `run` of attempts rules out the priorities that it went to. Once none is left, all are back in. */
  tierAfter(triedLabels: readonly string[], run: number): Tier | undefined {
    const serving = this.#tiers.filter((tier) => tier.serving.length > 0);
    let left = serving;
    for (let start = 0; start + run <= triedLabels.length; start += run) {
      const labels = triedLabels.slice(start, start + run);
      left = left.filter(({ hosts }) => !hosts.some(({ label }) => labels.includes(label)));
      if (left.length === 0) left = serving;
    }
    if (left === serving) return this.#tierFor(undefined);
    const census = left.map(({ hosts, serving }) => ({ hosts: hosts.length, available: serving.length }));
    const loads = shares(census, { spill_factor: this.#config.spill_factor });
    const loaded = loads.map(({ weight }, index) => ({ tier: left[index], weight }));
    return pickByWeight(
      loaded.filter(({ weight }) => weight > 0),
      this.#random,
    ).tier;
  }

  hasUntried(isUntried: HostTest): boolean {
    return this.open && this.#tiers.some(({ serving }) => serving.some(isUntried));
  }

  /** The hosts that get ordinary requests. */
  serving(): Host[] {
    return this.#loaded.flatMap(({ tier }) => tier.serving);
  }

  /** Whether every host that gets ordinary requests passes `test`. */
  every(test: HostTest): boolean {
    return this.#loaded.every(({ tier }) => tier.serving.every(test));
  }

  /** The hosts, one in each priority, that have this key when all are in. */
  ownersOf(key: number): Host[] {
    return this.#tiers.flatMap((tier) => tier.ownerOf(key) ?? []);
  }

  #tierFor(key: number | undefined): Tier | undefined {
    if (this.#loaded.length <= 1) return this.#loaded[0]?.tier;
    return pickByWeight(this.#loaded, key === undefined ? this.#random : () => scramble(key) / 2 ** 32).tier;
  }
}
