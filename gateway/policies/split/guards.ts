import { type Config, identityOf } from "../../config/schema/index.ts";
import type { RouteConfig } from "../../config/schema/route.ts";
import type { Clock } from "../../core/clock.ts";
import type { Records } from "../../core/records.ts";
import type { Withdrawal } from "../../core/withdrawal.ts";
import type { Upstreams } from "../../upstream/upstreams.ts";
import type { GuardOptions, SplitGuard } from "./guard.ts";

/** The routes' split guards, which outlive reloads. With no route that has one, it loads nothing. */
export class SplitGuards implements Iterable<SplitGuard> {
  readonly #options: GuardOptions;
  readonly #records: Records;
  #byRoute: ReadonlyMap<string, SplitGuard> = new Map();
  #routes: readonly RouteConfig[] = [];
  #listening = false;

  constructor(clock: Clock, records: Records, upstreams: Upstreams) {
    this.#options = { clock, events: records.events, upstreams };
    this.#records = records;
  }

  get withdrawals(): Withdrawal[] {
    return [...this].flatMap((guard) => guard.withdrawals);
  }

  of(route: string): SplitGuard | undefined {
    return this.#byRoute.get(route);
  }

  [Symbol.iterator](): Iterator<SplitGuard> {
    return this.#byRoute.values();
  }

  /** Changes nothing. Call the result after the upstreams have switched over. */
  async prepare(config: Config): Promise<() => void> {
    const routes = config.routes.filter((route) => route.split_guard && route.split);
    if (routes.length === 0) return () => this.#switchTo(config, []);
    const { SplitGuard } = await import("./guard.ts");
    return () => {
      const old = new Map(this.#routes.map((route) => [identityOf(route), route]));
      this.#listen();
      this.#switchTo(
        config,
        routes.map((route) => {
          const before = old.get(identityOf(route));
          const guard = before && this.of(before.name);
          if (guard === undefined || sharesOf(guard.route) !== sharesOf(route))
            return new SplitGuard(route, guard ?? before, this.#options);
          guard.configure(route);
          return guard;
        }),
      );
    };
  }

  #switchTo({ routes }: Config, guards: readonly SplitGuard[]): void {
    const old = [...this];
    this.#routes = routes;
    this.#byRoute = new Map(guards.map((guard) => [guard.route.name, guard]));
    for (const guard of old) if (this.of(guard.route.name) !== guard) guard.restore("split_changed");
  }

  #listen(): void {
    if (this.#listening) return;
    this.#listening = true;
    this.#records.exchanges.subscribe((exchange) => this.of(exchange.route ?? "")?.judge(exchange));
    this.#records.events.subscribe(({ type }) => {
      if (type === "hosts_changed") for (const guard of this) guard.reviewHosts();
    });
  }
}

/** A route keeps its guard while this stays the same. The order of the shares is no part of it. */
function sharesOf({ split = [] }: RouteConfig): string {
  return split
    .map((share) => JSON.stringify(share))
    .sort()
    .join("\n");
}
