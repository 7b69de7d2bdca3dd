import { identityOf } from "../../config/schema/index.ts";
import type { CompareConfig, MirrorConfig } from "../../config/schema/mirror.ts";
import type { RouteConfig } from "../../config/schema/route.ts";
import type { Clock } from "../../core/clock.ts";
import { Tally } from "./report/tally.ts";
import type { MirrorReport } from "./report/types.ts";
import { WorkQueue } from "./work.ts";

/** One mirror that compares. */
export interface ComparedMirror {
  /** The route's name, which a reload may change if it is made up. */
  route: string;
  readonly identity: string;
  readonly upstream: string;
  readonly config: CompareConfig;
  tally: Tally;
}

/** Every mirror's report. One lasts through a reload unless its upstream or its `compare` changes. */
export class Comparisons {
  readonly queue = new WorkQueue();
  readonly #clock: Clock;
  #mirrors = new Map<MirrorConfig, ComparedMirror>();

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  of(mirror: MirrorConfig): ComparedMirror | undefined {
    return this.#mirrors.get(mirror);
  }

  configure(routes: readonly RouteConfig[]): void {
    const old = new Map([...this.#mirrors.values()].map((compared) => [compared.identity, compared]));
    this.#mirrors = new Map();
    for (const route of routes) {
      for (const mirror of route.mirror) {
        const { upstream, compare: config } = mirror;
        if (!config || upstream === undefined) continue;
        const identity = JSON.stringify([identityOf(route), upstream, config]);
        const compared = old.get(identity) ?? {
          route: route.name,
          identity,
          upstream,
          config,
          tally: new Tally(this.#clock.wall()),
        };
        compared.route = route.name;
        this.#mirrors.set(mirror, compared);
        old.delete(identity);
      }
    }
  }

  report(route?: string, withTimings = false): MirrorReport[] {
    return this.#on(route).map(({ route, upstream, config, tally }) => ({
      route,
      upstream,
      baseline: config.baseline ?? null,
      ...tally.report(this.#clock.now()),
      ...(withTimings && { timings: tally.timings(this.#clock.wall() - this.#clock.now()) }),
    }));
  }

  /** Pairs under way finish in the tally that they began with, so none from before a deploy counts after it. */
  reset(route?: string): void {
    for (const compared of this.#on(route)) compared.tally = new Tally(this.#clock.wall());
  }

  #on(route: string | undefined): ComparedMirror[] {
    return [...this.#mirrors.values()].filter((compared) => route === undefined || compared.route === route);
  }
}
