import type { CompareConfig, MirrorConfig } from "../../config/schema/mirror.ts";
import type { RouteConfig } from "../../config/schema/route.ts";
import type { Clock } from "../../core/clock.ts";
import { Tally } from "./report/tally.ts";
import type { MirrorReport } from "./report/types.ts";
import { WorkQueue } from "./work.ts";

/** One mirror that compares. */
export interface ComparedMirror {
  readonly route: string;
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
    const old = new Map([...this.#mirrors.values()].map((compared) => [identity(compared), compared]));
    this.#mirrors = new Map();
    for (const { name: route, mirror: mirrors } of routes) {
      for (const mirror of mirrors) {
        const { upstream, compare: config } = mirror;
        if (!config || upstream === undefined) continue;
        const fresh = { route, upstream, config, tally: new Tally(this.#clock.wall()) };
        this.#mirrors.set(mirror, old.get(identity(fresh)) ?? fresh);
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
    for (const compared of this.#on(route)) compared.tally = new Tally(this.#clock.wall());
  }

  #on(route: string | undefined): ComparedMirror[] {
    return [...this.#mirrors.values()].filter((compared) => route === undefined || compared.route === route);
  }
}

function identity({ route, upstream, config }: ComparedMirror): string {
  return JSON.stringify([route, upstream, config]);
}
