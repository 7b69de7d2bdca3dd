import type { RateLimitConfig } from "../../config/schema/rate-limit.ts";
import type { RouteConfig } from "../../config/schema/route.ts";
import { Buckets } from "./buckets.ts";

export interface Limiter {
  readonly route: string;
  readonly name: string;
  readonly config: RateLimitConfig;
  readonly buckets: Buckets;
}

/** Every route's limiters. A limit that a new config leaves as it was keeps its buckets. */
export class Limiters implements Iterable<Limiter> {
  #byRoute = new Map<string, readonly Limiter[]>();

  of(route: string): readonly Limiter[] {
    return this.#byRoute.get(route) ?? [];
  }

  *[Symbol.iterator](): Iterator<Limiter> {
    for (const limiters of this.#byRoute.values()) yield* limiters;
  }

  configure(routes: readonly RouteConfig[]): void {
    this.#byRoute = new Map(routes.map((route) => [route.name, this.#build(route)]));
  }

  #build(route: RouteConfig): Limiter[] {
    const old = new Set(this.of(route.name));
    const taken = new Set(route.rate_limit.map((config) => config.name));
    return route.rate_limit.map((config, index) => {
      const name = config.name ?? (taken.has(config.by) ? `${config.by}-${index + 1}` : config.by);
      taken.add(name);
      const same = [...old].find((limiter) => shape(limiter.config) === shape(config));
      if (same !== undefined) old.delete(same);
      const rate = { intervalMs: config.per / config.requests, burst: config.burst ?? config.requests };
      return {
        route: route.name,
        name,
        config,
        buckets: same?.buckets ?? new Buckets(rate, config.max_keys),
      };
    });
  }
}

function shape({ requests, per, burst, by, max_keys }: RateLimitConfig): string {
  return [requests, per, burst, by, max_keys].join();
}
