import type { CompareConfig, MirrorConfig } from "../../config/schema/mirror.ts";
import type { RouteConfig } from "../../config/schema/route.ts";
import type { Clock } from "../../core/clock.ts";
import { Tally } from "./report/tally.ts";
import type { MirrorReport } from "./report/types.ts";
import { WorkQueue } from "./work.ts";

/** One mirror that compares. */
export interface Trial {
  readonly route: string;
  readonly upstream: string;
  readonly config: CompareConfig;
  tally: Tally;
}

/** Every mirror's report. One lasts through a reload unless its upstream or its `compare` changes. */
export class Comparisons {
  readonly queue = new WorkQueue();
  readonly #clock: Clock;
  #trials = new Map<MirrorConfig, Trial>();

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  of(mirror: MirrorConfig): Trial | undefined {
    return this.#trials.get(mirror);
  }

  configure(routes: readonly RouteConfig[]): void {
    const old = new Map([...this.#trials.values()].map((trial) => [identity(trial), trial]));
    this.#trials = new Map();
    for (const { name: route, mirror: mirrors } of routes) {
      for (const mirror of mirrors) {
        const { upstream, compare: config } = mirror;
        if (!config || upstream === undefined) continue;
        const fresh = { route, upstream, config, tally: new Tally(this.#clock.wall()) };
        this.#trials.set(mirror, old.get(identity(fresh)) ?? fresh);
        old.delete(identity(fresh));
      }
    }
  }

  report(route?: string): MirrorReport[] {
    return this.#on(route).map(({ route, upstream, config, tally }) => ({
      route,
      upstream,
      baseline: config.baseline ?? null,
      ...tally.report(this.#clock.now()),
    }));
  }

  /** Pairs under way finish in the tally that they began with, so none from before a deploy counts after it. */
  reset(route?: string): void {
    for (const trial of this.#on(route)) trial.tally = new Tally(this.#clock.wall());
  }

  #on(route: string | undefined): Trial[] {
    return [...this.#trials.values()].filter((trial) => route === undefined || trial.route === route);
  }
}

function identity({ route, upstream, config }: Trial): string {
  return JSON.stringify([route, upstream, config]);
}
