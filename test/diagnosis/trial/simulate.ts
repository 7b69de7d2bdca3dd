/** Plays a world's traffic, as a gateway with timeouts, retries, fallbacks and ejection would record it. */
import { CAUSES, type Cause } from "../../../gateway/core/causes.ts";
import type { Exchange } from "../../../gateway/core/exchange.ts";
import { Tally } from "../../../gateway/policies/mirror/report/tally.ts";
import type { Dice } from "./dice.ts";
import type { Happening } from "./faults.ts";
import { rig } from "./rig.ts";
import type { Flow, Route, Upstream, World } from "./world.ts";

const EJECT = { after: 5, forMs: 30_000 };

export function simulate(dice: Dice, world: World, happenings: Happening[]) {
  const tallies = new Map<Route, Tally>();
  const weir = rig(
    world.routes.map(({ name }) => name),
    {
      hostsOf: (name) =>
        world.upstreams.find((it) => it.name === name)?.hosts.map(({ address }) => address) ?? [],
      mirrorReports: () =>
        [...tallies].map(([{ name }, tally]) => ({
          route: name,
          upstream: "staging",
          baseline: null,
          ...tally.report(0),
        })),
    },
  );
  const { clock, records } = weir;
  for (const route of world.routes) if (route.mirror) tallies.set(route, new Tally(clock.wall()));
  const failuresInRow = new Map<string, number>();
  const ejected = new Set<string>();
  const active = () => happenings.filter(({ from, to }) => clock.time >= from && clock.time < to);

  function arrivals(rate: number, until: number, arrive: () => void) {
    if (rate === 0) return;
    clock.after((-Math.log(1 - dice.next()) * 1000) / rate, () => {
      if (clock.time >= until) return;
      arrivals(rate, until, arrive);
      arrive();
    });
  }

  function request(flow: Flow) {
    const { route, method, path } = flow.endpoint;
    const exchange = weir.open(route.name, method, path(dice), `${flow.caller.name}/${dice.whole(1, 3)}.0`);
    for (const { refusal } of active()) {
      if (!refusal || (refusal.route ?? route) !== route || !dice.chance(refusal.share)) continue;
      // Shedding comes before routing.
      if (refusal.cause === "overloaded")
        Object.assign(exchange, { route: undefined, endpoint: undefined, caller: undefined });
      else exchange.upstream = route.upstream.name;
      return weir.end(exchange, CAUSES[refusal.cause].status, refusal.cause);
    }
    exchange.upstream = route.upstream.name;
    const node = records.inFlight.add({ exchange });
    attempt(flow, exchange, (status, cause) => {
      records.inFlight.remove(node);
      if (cause !== undefined && route.fallback && exchange.replyHeaders === undefined) {
        exchange.fallback = { source: "respond", reason: cause === "upstream_error" ? status : cause };
        return weir.end(exchange, 200);
      }
      weir.end(exchange, status, cause);
      if (status === 200) compare(route, exchange);
    });
  }

  function attempt(flow: Flow, exchange: Exchange, done: (status: number, cause?: Cause) => void) {
    const { route } = flow.endpoint;
    const available = route.upstream.hosts.filter(({ address }) => !ejected.has(address));
    const untried = available.filter(
      ({ address }) => !exchange.attempts.some(({ host }) => host === address),
    );
    const host = dice.weighted(untried.length > 0 ? untried : available, ({ weight }) => weight);
    const record = weir.attempt(exchange, route.upstream.name, host.address);
    const { status, cause, headMs, bodyMs } = outcome(flow, host);
    clock.after(headMs, () => {
      if (cause === undefined || cause === "upstream_error")
        Object.assign(record, { status, answeredAt: clock.time });
      judge(route.upstream, host.address, cause !== undefined);
      if (cause === undefined) exchange.replyHeaders = ["content-length", "1024"];
      clock.after(cause === undefined ? bodyMs : 0, () => {
        Object.assign(record, { cause, endedAt: clock.time, running: undefined });
        const retries =
          route.retries && cause !== undefined && cause !== "timeout" && exchange.attempts.length < 3;
        if (retries) attempt(flow, exchange, done);
        else done(status, cause);
      });
    });
  }

  function outcome(flow: Flow, host: Upstream["hosts"][number]) {
    const { endpoint, caller } = flow;
    let headMs = endpoint.medianMs * dice.spread(endpoint.sigma) * host.slowness * caller.slowness;
    if (dice.chance(endpoint.misses)) headMs *= 8;
    // In good health, a route's timeout is longer than its endpoints take.
    headMs = Math.min(headMs, 12_000);
    let bodyMs = endpoint.bodyMs * dice.spread(0.7);
    let status = dice.chance(caller.unauthorized) ? 401 : dice.chance(endpoint.notFound) ? 404 : 200;
    if (dice.chance(endpoint.errors)) status = 500;
    let cause: Cause | undefined;
    let limitMs = endpoint.route.timeoutMs;
    for (const { strikes, effect, timeout, lag } of active()) {
      if (timeout?.route === endpoint.route) limitMs = timeout.ms;
      if (lag && dice.chance(lag.share)) headMs += dice.between(0, lag.pauseMs);
      if (!effect || !strikes?.(flow, host.address) || !dice.chance(effect.share)) continue;
      status = effect.status ?? status;
      cause ??= effect.cause;
      if (effect.slower)
        headMs = Math.max(headMs * effect.slower.factor, headMs + effect.slower.ms * dice.spread(0.3));
      if (effect.hangs) headMs = Infinity;
      if (effect.stallMs) bodyMs += effect.stallMs * dice.spread(0.3);
    }
    if (cause !== undefined) headMs = 1;
    if (headMs > limitMs) [headMs, cause] = [limitMs, "timeout"];
    if (cause !== undefined) status = CAUSES[cause].status;
    else if (status >= 500) cause = "upstream_error";
    return { status, cause, headMs, bodyMs };
  }

  /** Ejects for failures in a row whoever is at fault, so the findings must see through wrong ejections. */
  function judge({ name: upstream, hosts, ejects }: Upstream, host: string, failed: boolean) {
    const run = failed ? (failuresInRow.get(host) ?? 0) + 1 : 0;
    failuresInRow.set(host, run);
    const out = hosts.filter(({ address }) => ejected.has(address)).length;
    if (!ejects || run < EJECT.after || ejected.has(host) || out + 1 > hosts.length / 2) return;
    ejected.add(host);
    const evidence = { observed: run, threshold: EJECT.after, failures: [] };
    records.events.emit({
      type: "host_ejected",
      upstream,
      host,
      reason: "consecutive_5xx",
      evidence,
      duration_ms: EJECT.forMs,
      count: 1,
    });
    clock.after(EJECT.forMs, () => {
      ejected.delete(host);
      records.events.emit({ type: "host_restored", upstream, host, by: "probe" });
    });
  }

  function compare(route: Route, { id }: Exchange) {
    if (route.mirror === undefined || !dice.chance(route.mirror.share)) return;
    const fields = [
      { field: "$.views", kind: "value", share: route.mirror.noise },
      ...active().flatMap(({ differs }) => (differs?.route === route ? [differs] : [])),
    ].filter(({ share }) => dice.chance(share));
    const staging = new Map(fields.map(({ field, kind }) => [`${kind} ${field}`, { field, kind }]));
    const example = staging.size > 0 ? { request_id: id, trace_id: null } : undefined;
    tallies.get(route)?.add({ staging, baseline: undefined, example });
  }

  function scan() {
    const route = dice.chance(0.5) ? undefined : dice.pick(world.routes);
    const exchange = weir.open(
      route?.name,
      "GET",
      `/${dice.text("ghijklmnop", 7)}.php`,
      dice.text("qrstuvwxyz", 6),
    );
    if (route === undefined) return weir.end(exchange, 404, "no_route");
    const record = weir.attempt(exchange, route.upstream.name, dice.pick(route.upstream.hosts).address);
    Object.assign(record, { status: 404, answeredAt: clock.time, endedAt: clock.time });
    weir.end(exchange, 404);
  }

  const flowing = (flows: Flow[]) => () => request(dice.weighted(flows, ({ rate }) => rate));
  arrivals(world.rate, Infinity, flowing(world.flows));
  arrivals(world.scanRate, Infinity, scan);
  for (const { from, to, surge, reload, lag } of happenings) {
    const pause = () => {
      if (lag === undefined || clock.time >= to) return;
      clock.lostMs += lag.pauseMs;
      clock.after((lag.pauseMs / lag.share) * dice.between(0.5, 1.5), pause);
    };
    clock.after(from, () => {
      if (surge) arrivals(surge.rate, to, flowing(surge.flows));
      if (reload) records.events.emit({ type: "config_reloaded", routes: 0, upstreams: 0, changes: reload });
      pause();
    });
  }
  return weir;
}
