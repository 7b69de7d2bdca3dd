import type { Clock, Random } from "../clock.ts";
import type { Config } from "../config/schema/index.ts";
import { Caches } from "../policies/cache/caches.ts";
import { Tokens } from "../policies/credentials/tokens.ts";
import { Comparisons } from "../policies/mirror/comparisons.ts";
import { Limiters } from "../policies/rate-limit/limiters.ts";
import { Records } from "../telemetry/records.ts";
import type { Resolver } from "../upstream/discovery.ts";
import { Upstreams } from "../upstream/upstreams.ts";
import { Allowance } from "./allowance.ts";
import { RULES, type Rules } from "./rules.ts";
import { Vigils } from "./vigils.ts";

export interface Surroundings {
  readonly clock: Clock;
  readonly random: Random;
  readonly resolve: Resolver;
}

/** What stages are built from. All of it outlives a reload. */
export class Services {
  readonly clock: Clock;
  readonly random: Random;
  readonly records: Records;
  readonly allowance = new Allowance(0);
  readonly vigils = new Vigils();
  readonly upstreams: Upstreams;
  readonly limiters: Limiters;
  readonly comparisons: Comparisons;
  readonly caches: Caches;
  readonly tokens: Tokens;
  /** The config that is in force, or that pipelines are being built for. */
  config!: Config;

  constructor({ clock, random, resolve }: Surroundings) {
    this.clock = clock;
    this.random = random;
    this.records = new Records(clock);
    this.upstreams = new Upstreams({ clock, random, resolve, events: this.records.events });
    this.limiters = new Limiters(clock, this.records.events);
    this.comparisons = new Comparisons(clock);
    this.caches = new Caches(this);
    this.tokens = new Tokens({ clock, random, events: this.records.events });
  }

  get rules(): Rules {
    return RULES[this.config.rules];
  }

  /** Does what is slow or may fail; the returned function then switches over in one step. */
  async prepare(config: Config): Promise<() => void> {
    const commitLimiters = await this.limiters.prepare(config);
    const commitCaches = await this.caches.prepare(config);
    const commitUpstreams = await this.upstreams.prepare(config.upstreams);
    return () => {
      this.config = config;
      commitUpstreams();
      this.allowance.limit = config.limits.max_held_bytes;
      commitLimiters();
      this.comparisons.configure(config.routes);
      commitCaches();
      this.tokens.configure(config.upstreams);
    };
  }

  close(): void {
    this.vigils.close();
    this.caches.close();
    this.tokens.close();
    this.upstreams.close();
    this.limiters.close();
  }
}
