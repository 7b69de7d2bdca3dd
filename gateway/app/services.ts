import type { Config } from "../config/schema/index.ts";
import { ByteBudget } from "../core/byte-budget.ts";
import type { Clock, Random } from "../core/clock.ts";
import { Records } from "../core/records.ts";
import { Diagnosis } from "../diagnosis/diagnosis.ts";
import { Authentication } from "../policies/auth/authentication.ts";
import { Caches } from "../policies/cache/caches.ts";
import { Tokens } from "../policies/credentials/tokens.ts";
import { MiddlewareModules } from "../policies/middleware/modules.ts";
import { Comparisons } from "../policies/mirror/comparisons.ts";
import { Limiters } from "../policies/rate-limit/limiters.ts";
import { SplitGuards } from "../policies/split/guards.ts";
import { Names } from "../routing/names/names.ts";
import { AbandonedAttempts } from "../upstream/abandoned-attempts.ts";
import type { Resolver } from "../upstream/discovery.ts";
import { ShortenedTimeouts } from "../upstream/shortened-timeouts.ts";
import { Upstreams } from "../upstream/upstreams.ts";
import { Shedder } from "./shedder.ts";

export interface Runtime {
  readonly clock: Clock;
  readonly random: Random;
  readonly resolve: Resolver;
}

/** What stages are built from. All of it outlives a reload. */
export class Services {
  readonly clock: Clock;
  readonly random: Random;
  readonly records: Records;
  readonly heldBytes = new ByteBudget(0);
  readonly abandoned = new AbandonedAttempts();
  readonly shedder: Shedder;
  readonly names = new Names();
  readonly shortenedTimeouts = new ShortenedTimeouts();
  readonly upstreams: Upstreams;
  readonly splitGuards: SplitGuards;
  readonly limiters: Limiters;
  readonly auth: Authentication;
  readonly comparisons: Comparisons;
  readonly caches: Caches;
  readonly tokens: Tokens;
  readonly middleware: MiddlewareModules;
  readonly diagnosis: Diagnosis;

  constructor({ clock, random, resolve }: Runtime) {
    this.clock = clock;
    this.random = random;
    this.records = new Records(clock);
    this.shedder = new Shedder(clock);
    // The first to hear of an exchange, so that every view sees its final names.
    this.records.exchanges.subscribe((exchange) => this.names.learn(exchange));
    this.upstreams = new Upstreams({
      clock,
      random,
      resolve,
      events: this.records.events,
      nameNow: (exchange, common) => this.names.nameNow(exchange, common),
      shortenedTimeouts: this.shortenedTimeouts,
    });
    this.splitGuards = new SplitGuards(clock, this.records, this.upstreams);
    this.limiters = new Limiters(clock, this.records.events);
    this.auth = new Authentication({ clock, events: this.records.events });
    this.comparisons = new Comparisons(clock);
    this.caches = new Caches({ clock, records: this.records, heldBytes: this.heldBytes });
    this.tokens = new Tokens({ clock, random, events: this.records.events });
    this.middleware = new MiddlewareModules({ clock, heldBytes: this.heldBytes });
    this.diagnosis = new Diagnosis({
      clock,
      records: this.records,
      hostsOf: (name) => this.upstreams.find(name)?.labelsOf("on_duty") ?? [],
      drainedOf: (name) => this.upstreams.find(name)?.labelsOf("drained") ?? [],
      withdrawals: () => this.splitGuards.withdrawals,
      mirrorReports: () => this.comparisons.report(),
    });
  }

  /** Does what is slow or may fail; the returned function then switches over in one step. */
  async prepare(config: Config): Promise<() => void> {
    const commitMiddleware = await this.middleware.prepare(config);
    const commitLimiters = await this.limiters.prepare(config);
    const commitAuth = await this.auth.prepare(config);
    const commitCaches = await this.caches.prepare(config);
    const commitSplitGuards = await this.splitGuards.prepare(config);
    const commitUpstreams = await this.upstreams.prepare(config.upstreams);
    return () => {
      commitUpstreams();
      commitSplitGuards();
      this.heldBytes.limit = config.limits.max_held_bytes;
      this.shedder.maxWaitMs = config.limits.max_queue_time;
      this.names.configure(config.routes);
      this.shortenedTimeouts.configure(config, this.upstreams.generation);
      commitLimiters();
      commitAuth();
      this.comparisons.configure(config.routes);
      commitCaches();
      commitMiddleware();
      this.tokens.configure(config.upstreams);
    };
  }

  close(): void {
    this.diagnosis.close();
    this.abandoned.close();
    this.caches.close();
    this.tokens.close();
    this.auth.close();
    this.upstreams.close();
    this.limiters.close();
  }
}
