/** What can go wrong in a world, and the harmless things that look as if it had. */
import type { KeyChange } from "../../../gateway/core/events.ts";
import type { Dice } from "./dice.ts";
import { type Flow, type Route, rateOf, type World } from "./world.ts";

export const KINDS = ["host", "upstream", "endpoint", "caller", "change", "staging", "gateway"] as const;
export const TROUBLE_MS = 15_000;
/** An incident must be expected to strike this many requests. Fewer cannot be told from chance. */
export const MIN_STRUCK = 10;

/** What befalls a share of the attempts in scope. */
export interface Effect {
  share: number;
  status?: number;
  cause?: "connect_failure" | "reset";
  /** A factor, and the least that it adds. */
  slower?: { factor: number; ms: number };
  stallMs?: number;
  hangs?: boolean;
}

export interface Happening {
  from: number;
  to: number;
  label: string;
  /** `KIND SUSPECT`, in each spelling that is right. */
  culprit?: string[];
  strikes?: (flow: Flow, host: string) => boolean;
  effect?: Effect;
  /** Further requests a second, spread over these flows. */
  surge?: { rate: number; flows: Flow[] };
  reload?: KeyChange[];
  timeout?: { route: Route; ms: number };
  /** weir refuses this share of a route's requests, or of all, before any attempt. */
  refusal?: { route?: Route; share: number; cause: "rate_limited" | "overloaded" | "internal_error" };
  /** The share of its time that weir loses, in pauses of this length. */
  lag?: { share: number; pauseMs: number };
  differs?: { route: Route; field: string; kind: "missing" | "type" | "value"; share: number };
}

/** `struck` is the requests a second that it is expected to affect. */
type Draft = Omit<Happening, "from" | "to"> & { struck: number };

function serverEffect(dice: Dice): [string, Effect] {
  const share = dice.chance(0.4) ? 1 : dice.between(0.25, 1);
  return dice.pick<[string, Effect]>([
    ["500", { share, status: 500 }],
    ["503", { share, status: 503 }],
    ["reset", { share, cause: "reset" }],
    [
      "slow",
      { share: Math.max(share, 0.5), slower: { factor: dice.scale(4, 20), ms: dice.scale(100, 1000) } },
    ],
    ["stall", { share: Math.max(share, 0.5), stallMs: dice.scale(1000, 20_000) }],
    ["hang", { share: Math.max(share, 0.5), hangs: true }],
  ]);
}

const onRoute = (route: Route) => (flow: Flow) => flow.endpoint.route === route;
const onUpstream = (name: string) => (flow: Flow) => flow.endpoint.route.upstream.name === name;

/** A request that gets a 4xx anyway shows no fault. */
function striking(world: World, strikes: (flow: Flow) => boolean, effect: Effect) {
  const sound = ({ endpoint, caller }: Flow) => (1 - endpoint.notFound) * (1 - caller.unauthorized);
  const rate = world.flows.filter(strikes).reduce((sum, flow) => sum + flow.rate * sound(flow), 0);
  return { strikes, effect, struck: rate * effect.share };
}

const FAULTS: Record<(typeof KINDS)[number], (dice: Dice, world: World) => Draft | undefined> = {
  host(dice, world) {
    const { name, hosts } = dice.pick(world.upstreams);
    if (hosts.length < 2) return undefined;
    const { address, weight } = dice.pick(hosts);
    const [how, effect] = dice.chance(0.2)
      ? ["down", { share: 1, cause: "connect_failure" } as const]
      : serverEffect(dice);
    const { struck } = striking(world, onUpstream(name), effect);
    return {
      label: `host ${how}`,
      culprit: [`host ${address}`],
      strikes: (_, host) => host === address,
      effect,
      struck: (struck * weight) / hosts.reduce((sum, host) => sum + host.weight, 0),
    };
  },

  upstream(dice, world) {
    const { name, hosts } = dice.pick(world.upstreams);
    const [how, effect] = dice.chance(0.15)
      ? ["401", { share: dice.between(0.5, 1), status: 401 }]
      : serverEffect(dice);
    const culprit = [`upstream ${name}`, ...(hosts.length === 1 ? [`host ${hosts[0].address}`] : [])];
    return { label: `upstream ${how}`, culprit, ...striking(world, onUpstream(name), effect) };
  },

  endpoint(dice, world) {
    const endpoint = dice.pick(world.endpoints);
    const status = dice.pick([400, 404, 422]);
    const [how, effect] = dice.chance(0.2)
      ? ["4xx", { share: dice.between(0.6, 1), status }]
      : serverEffect(dice);
    const culprit = [`endpoint ${endpoint.method} ${endpoint.template}`];
    return {
      label: `endpoint ${how}`,
      culprit,
      ...striking(world, (flow) => flow.endpoint === endpoint, effect),
    };
  },

  caller(dice, world) {
    const caller = dice.pick(world.callers);
    const culprit = [`caller ${caller.name}`];
    const own = (flow: Flow) => flow.caller === caller;
    if (dice.chance(0.45)) {
      const effect = { share: dice.between(0.5, 1), status: dice.pick([401, 403, 400, 500]) };
      return { label: `caller ${effect.status}`, culprit, ...striking(world, own, effect) };
    }
    const { route } = dice.pick(world.flows.filter(own))?.endpoint ?? {};
    if (route === undefined) return undefined;
    const usual = rateOf(world, onRoute(route));
    const times = dice.scale(3, 10);
    const surge = { rate: usual * times, flows: world.flows.filter(own).filter(onRoute(route)) };
    if (dice.chance(0.6)) {
      // The limit is shared, so everyone on the route is refused alike.
      const refusal = { route, share: 1 - 2 / (1 + times), cause: "rate_limited" } as const;
      return { label: "caller floods a limit", culprit, surge, refusal, struck: surge.rate * refusal.share };
    }
    const effect = dice.pick<Effect>([
      { share: 0.4, status: 503 },
      { share: 1, slower: { factor: 6, ms: 200 } },
    ]);
    // A flood that the upstream would hardly notice cannot overload it.
    if (surge.rate < 2 * rateOf(world, onUpstream(route.upstream.name))) return undefined;
    return {
      label: "caller floods an upstream",
      culprit,
      surge,
      ...striking(world, onUpstream(route.upstream.name), effect),
    };
  },

  change(dice, world) {
    const route = dice.pick(world.routes);
    const usual = rateOf(world, onRoute(route));
    const changing = (key: string, before: unknown, after: unknown, routes = [route.name]) => ({
      label: `change ${key.split(".")[2]}`,
      culprit: [`change ${key}`],
      reload: [...(dice.chance(0.5) ? [harmlessChange(dice, world)] : []), { key, before, after, routes }],
    });
    const key = (name: string) => `routes.${route.name}.${name}`;
    switch (dice.whole(0, 4)) {
      case 0: {
        const ms = Math.round(dice.pick(world.flows.filter(onRoute(route))).endpoint.medianMs * 0.8);
        const struck = rateOf(world, (flow) => onRoute(route)(flow) && flow.endpoint.medianMs > ms) * 0.6;
        return { ...changing(key("timeout"), route.timeoutMs, ms), timeout: { route, ms }, struck };
      }
      case 1: {
        const refusal = { route, share: dice.between(0.3, 0.9), cause: "rate_limited" } as const;
        return { ...changing(key("rate_limit"), 1000, 1), refusal, struck: usual * refusal.share };
      }
      case 2:
        return {
          ...changing(key("rewrite"), "/", "/v3"),
          ...striking(world, onRoute(route), { share: 1, status: 404 }),
        };
      case 3: {
        const effect = { share: 1, status: dice.pick([401, 500]) };
        return {
          ...changing(key("request_headers"), {}, { remove: ["x-tenant"] }),
          ...striking(world, onRoute(route), effect),
        };
      }
      default: {
        const { name } = route.upstream;
        const routes = world.routes.filter(({ upstream }) => upstream.name === name).map((it) => it.name);
        const effect = { share: 1, cause: "reset" } as const;
        return {
          ...changing(`upstreams.${name}.protocol`, "http1", "http2", routes),
          ...striking(world, onUpstream(name), effect),
        };
      }
    }
  },

  staging(dice, world) {
    const route = dice.pick(world.routes);
    if (route.mirror === undefined) return undefined;
    const [field, kind] = dice.pick([
      ["$.total", "value"],
      ["$.items[*].sku", "missing"],
      ["$.id", "type"],
      ["status", "value"],
    ] as const);
    const differs = { route, field, kind, share: dice.between(0.15, 1) };
    const struck = striking(world, onRoute(route), differs).struck * route.mirror.share;
    return { label: `staging ${kind}`, culprit: [`staging ${field}`], differs, struck };
  },

  gateway(dice, world) {
    if (dice.chance(0.5)) {
      const lag = { share: dice.between(0.3, 0.8), pauseMs: dice.scale(100, 600) };
      return { label: "gateway lag", culprit: ["gateway event_loop"], lag, struck: world.rate * lag.share };
    }
    const refusal = {
      share: dice.between(0.05, 0.6),
      cause: dice.pick(["overloaded", "internal_error"] as const),
    };
    return {
      label: `gateway ${refusal.cause}`,
      culprit: [`gateway ${refusal.cause}`],
      refusal,
      struck: world.rate * refusal.share,
    };
  },
};

/** Undefined if this world has no room for such a fault. */
export function drawFault(
  dice: Dice,
  world: World,
  kind: (typeof KINDS)[number],
  from: number,
): Happening | undefined {
  for (let tries = 0; tries < 10; tries++) {
    const draft = FAULTS[kind](dice, world);
    if (draft && (draft.struck * TROUBLE_MS) / 1000 >= MIN_STRUCK) return { ...draft, from, to: Infinity };
  }
  return undefined;
}

function harmlessChange(dice: Dice, world: World): KeyChange {
  const { name } = dice.pick(world.routes);
  const setting = dice.pick(["timeout", "rate_limit", "response_headers", "cors", "objective"]);
  return dice.chance(0.2)
    ? { key: "log_level", before: "info", after: "warn", routes: [] }
    : { key: `routes.${name}.${setting}`, before: 15_000, after: 20_000, routes: [name] };
}

/** Bursts, blips, pauses and reloads that break nothing. They also fall in the midst of incidents. */
export function drawNoise(dice: Dice, world: World, lengthMs: number): Happening[] {
  const count = Math.round((dice.between(0, 6) * lengthMs) / 60_000);
  return Array.from({ length: count }, (): Happening => {
    const from = dice.between(0, lengthMs);
    const brief = { from, to: from + dice.between(200, 1500) };
    const burst = (label: string, includes: (flow: Flow) => boolean) => ({
      label,
      from,
      to: from + dice.between(2000, 20_000),
      surge: {
        flows: world.flows.filter(includes),
        rate: Math.min(rateOf(world, includes) * dice.scale(1, 10), 2 * world.rate),
      },
    });
    const { endpoint, caller } = dice.pick(world.flows);
    const { address } = dice.pick(endpoint.route.upstream.hosts);
    return dice.pick<Happening>([
      burst("burst", () => true),
      burst("burst of a caller", (flow) => flow.caller === caller),
      burst("burst at an endpoint", (flow) => flow.endpoint === endpoint),
      {
        ...brief,
        label: "host pauses",
        strikes: (_, host) => host === address,
        effect: { share: 1, slower: { factor: 1, ms: 500 } },
      },
      { ...brief, label: "weir pauses", lag: { share: 1, pauseMs: 500 } },
      { ...brief, label: "reload", reload: [harmlessChange(dice, world)] },
    ]);
  });
}
