/** One route's `split_guard`: which upstreams of its split get requests now. */
import type { RouteConfig } from "../../config/schema/route.ts";
import type { Clock } from "../../core/clock.ts";
import type { Events, SplitRestorer } from "../../core/events.ts";
import type { Exchange } from "../../core/exchange.ts";
import type { Withdrawal } from "../../core/withdrawal.ts";
import type { Upstream } from "../../upstream/upstream.ts";
import type { Upstreams } from "../../upstream/upstreams.ts";
import { baselineOf, weightsOf } from "./baseline.ts";
import { outcomeOf } from "./outcome.ts";
import { Trial, type Verdict } from "./trial.ts";

export interface GuardOptions {
  readonly clock: Clock;
  readonly events: Events;
  readonly upstreams: Upstreams;
}

interface Member {
  readonly upstream: Upstream;
  readonly weight: number;
  /** Its hosts as the config lists them. */
  listed: string;
  /** `hosts` are those that it was withdrawn for. */
  out: (Omit<Withdrawal, "route" | "upstream"> & { readonly hosts: ReadonlySet<string> }) | undefined;
}

/** The upstreams that get requests, each with its share of them. A change makes a new one. */
export type Lineup = ReadonlyMap<Upstream, number>;

/** How a request's upstream was chosen. */
interface Ticket {
  readonly lineup: Lineup;
  readonly trials: ReadonlyMap<Upstream, Trial>;
  readonly upstream: Upstream;
  readonly user: number | undefined;
}

export class SplitGuard {
  #route: RouteConfig;
  #baseline: string | undefined;
  readonly #options: GuardOptions;
  readonly #members: readonly Member[];
  readonly #tickets = new WeakMap<Exchange, Ticket>();
  #trials: ReadonlyMap<Upstream, Trial> = new Map();
  #lineup: Lineup = new Map();

  /** `before` is the route's guard in the last config, or the route itself if it had none. */
  constructor(route: RouteConfig, before: SplitGuard | RouteConfig | undefined, options: GuardOptions) {
    const earlier = before instanceof SplitGuard ? before.#baseline : before && baselineOf(before);
    this.#route = route;
    this.#baseline = baselineOf(route, earlier);
    this.#options = options;
    this.#members = [...weightsOf(route)].map(([name, weight]) => {
      const upstream = options.upstreams.get(name);
      return { upstream, weight, listed: listedHosts(upstream), out: undefined };
    });
    this.#beginTrials();
  }

  get route(): RouteConfig {
    return this.#route;
  }

  get withdrawals(): Withdrawal[] {
    return this.#members.flatMap(({ upstream: { name }, out }) =>
      out
        ? {
            route: this.#route.name,
            upstream: name,
            reason: out.reason,
            evidence: out.evidence,
            since: out.since,
          }
        : [],
    );
  }

  /** If none that is left has a host, they keep their shares, and their refusals say why. */
  lineup(): Lineup {
    const old = this.#lineup;
    const anyServes = this.#members.some(serves);
    const isIn = (member: Member): boolean => (anyServes ? serves(member) : member.out === undefined);
    if (this.#members.every((member) => isIn(member) === old.has(member.upstream))) return old;
    const members = this.#members.filter(isIn);
    const total = members.reduce((sum, { weight }) => sum + weight, 0);
    this.#lineup = new Map(members.map(({ upstream, weight }) => [upstream, weight / total]));
    return this.#lineup;
  }

  /** Notes a choice from the latest lineup, to be judged when the request ends. */
  watch(exchange: Exchange, upstream: Upstream, user: number | undefined): void {
    if (this.#trials.size > 1)
      this.#tickets.set(exchange, { lineup: this.#lineup, trials: this.#trials, upstream, user });
  }

  judge(exchange: Exchange): void {
    const ticket = this.#tickets.get(exchange);
    if (ticket?.trials !== this.#trials) return;
    const { lineup, trials, user } = ticket;
    const now = this.#options.clock.now();
    const outcome = outcomeOf(exchange, ticket.upstream.name, now);
    if (outcome === undefined) return;
    for (const [upstream, trial] of trials) {
      // One that is passed over is still on trial: its hosts may have been ejected just short of the verdict.
      const chance = lineup.get(upstream) ?? 0;
      if (chance === 1) continue;
      const verdict = trial.observe({ own: upstream === ticket.upstream, chance, user, now }, outcome);
      if (verdict !== undefined) this.#withdraw(upstream, verdict);
    }
  }

  /** Puts back the upstream of that name, or all. Returns those that were out. */
  restore(by: SplitRestorer, name?: string): string[] {
    const back = this.#members.filter(
      ({ upstream, out }) => out && upstream.name === (name ?? upstream.name),
    );
    for (const member of back) member.out = undefined;
    if (back.length > 0) this.#beginTrials();
    const names = back.map(({ upstream }) => upstream.name);
    for (const upstream of names)
      this.#options.events.emit({ type: "upstream_restored", route: this.#route.name, upstream, by });
    return names;
  }

  /** For a reload that left the split as it was. */
  configure(route: RouteConfig): void {
    const moved = this.#members.filter(({ upstream, listed }) => listed !== listedHosts(upstream));
    const terms = JSON.stringify(this.#terms());
    this.#route = route;
    this.#baseline = baselineOf(route, this.#baseline);
    for (const member of moved) {
      member.listed = listedHosts(member.upstream);
      this.restore("hosts_changed", member.upstream.name);
    }
    if (moved.length > 0 || terms !== JSON.stringify(this.#terms())) this.#beginTrials();
  }

  /** A name's addresses come and go with scaling. It is a new release once none of the old ones is left. */
  reviewHosts(): void {
    for (const { upstream, out } of this.#members) {
      const { hosts, name } = upstream;
      if (out && hosts.length > 0 && !hosts.some(({ label }) => out.hosts.has(label)))
        this.restore("hosts_changed", name);
    }
  }

  #withdraw(upstream: Upstream, { reason, evidence }: Verdict): void {
    const member = this.#members.find((it) => it.upstream === upstream) as Member;
    // Never the last one that can serve.
    if (!this.#members.some((other) => other !== member && serves(other))) return;
    const { clock, events } = this.#options;
    const hosts = new Set(upstream.hosts.map(({ label }) => label));
    member.out = { reason, evidence, since: clock.wall(), hosts };
    this.#beginTrials();
    events.emit({
      type: "upstream_withdrawn",
      route: this.#route.name,
      upstream: upstream.name,
      reason,
      evidence,
    });
  }

  /** Evidence is about one set of rivals, so it starts again when they change. */
  #beginTrials(): void {
    const { baseline, ...terms } = this.#terms();
    const now = this.#options.clock.now();
    const rivals = this.#members.filter(({ out }) => out === undefined);
    this.#trials = new Map(
      rivals.map(({ upstream }) => [
        upstream,
        new Trial({ ...terms, upstreams: rivals.length, baseline: upstream.name === baseline }, now),
      ]),
    );
  }

  #terms(): { baseline: string | undefined; sticky: boolean; cached: boolean } {
    const { split_by, cache } = this.#route;
    return { baseline: this.#baseline, sticky: split_by !== undefined, cached: Boolean(cache) };
  }
}

/** An ejected host that is due a probe counts, or it could never return. One that awaits its first check does not. */
function serves({ upstream, out }: Member): boolean {
  if (out !== undefined) return false;
  if (upstream.available.length > 0) return true;
  return (
    upstream.refusal() === undefined && !upstream.hosts.some(({ health }) => health.state === "unchecked")
  );
}

function listedHosts({ config }: Upstream): string {
  return config.hosts
    .map(({ address }) => JSON.stringify(address))
    .sort()
    .join();
}
