import type { RouteConfig } from "../config/schema/route.ts";
import type { Call, Handler, Policy } from "../core/call.ts";
import { failure, type Reply, retryAfter } from "../core/reply.ts";
import { inSlices } from "../core/slices.ts";
import { rateLimit } from "../policies/rate-limit/rate-limit.ts";
import { type Guard, guardOf, guardsAlike } from "../routing/guard.ts";
import { type Found, Router } from "../routing/router.ts";
import { subjectOf } from "../routing/subject.ts";
import type { Ingress } from "../server/stream.ts";
import type { Expectations } from "./form.ts";
import { pipeline } from "./pipeline.ts";
import type { Shedder } from "./shedder.ts";
import type { StageOptions } from "./stage-options.ts";

/** So many pipelines are composed in the switch to a config. The rest wait for their first request. */
const COMPOSED_AT_ONCE = 100;

interface Route extends Pick<RouteConfig, "match"> {
  readonly guard: Guard | undefined;
  readonly position: number;
}

/** A config's routes, and the index that finds them. */
export interface RouteTable {
  readonly routes: readonly RouteConfig[];
  readonly router: Router<Route>;
  readonly literalPaths: boolean;
}

interface Generation extends RouteTable {
  readonly number: number;
  readonly options: StageOptions;
  readonly pipelines: (Handler | undefined)[];
  /** A route's limits alone, for requests that another route serves. */
  readonly limits: Map<number, Policy>;
}

/** Finds a call's route, and runs that route's pipeline. A request belongs to the config that routed it. */
export class Dispatcher {
  readonly #shedder: Shedder;
  #current: Generation | undefined;

  constructor(shedder: Shedder) {
    this.#shedder = shedder;
  }

  /** Changes nothing. The index is kept if the routes match what they did. */
  async prepare(routes: readonly RouteConfig[], literalPaths: boolean): Promise<RouteTable> {
    const old = this.#current;
    if (old?.literalPaths === literalPaths && matchAlike(old.routes, routes))
      return { routes, router: old.router, literalPaths };
    const router = new Router<Route>([], literalPaths);
    await inSlices(routes.entries(), ([position, route]) =>
      router.add({ match: route.match, guard: guardOf(route), position }),
    );
    return { routes, router, literalPaths };
  }

  /** Call it in the step in which the services switch, since pipelines are composed from them. */
  commit(table: RouteTable, options: StageOptions): void {
    const pipelines = table.routes.map((route, position) =>
      position < COMPOSED_AT_ONCE ? pipeline(route, options) : undefined,
    );
    this.#current = { ...table, number: options.upstreams.generation, options, pipelines, limits: new Map() };
  }

  answer(call: Call, context: Expectations, ingress: Ingress, admitted = false): Reply | Promise<Reply> {
    const generation = this.#current as Generation;
    const { routes, router, options } = generation;
    const { literalPaths, random } = options.matching;
    const found = router.match(subjectOf(call, literalPaths, router.draws ? random() : 0));
    if (typeof found === "string") return failure(found);
    const route = routes[found.position] as RouteConfig;
    call.exchange.route = route.name;
    call.exchange.routeIsUnnamed = route.identity !== undefined;
    generation.options.names.name(call.exchange);
    // A load balancer's check never waits: failing it would push this replica's load onto the others.
    if (admitted || route.readiness || this.#shedder.admit())
      return start(call, generation, found, context, ingress);

    return this.#shedder.wait(call.cancellation).then((refusal) => {
      if (refusal !== undefined) return failure(refusal, retryAfter(0));
      if (generation === this.#current) return start(call, generation, found, context, ingress);
      call.exchange.route = undefined;
      return this.answer(call, context, ingress, true);
    });
  }
}

/** `generation` must be the one in force, since a pipeline may be composed here. */
function start(
  call: Call,
  { routes, pipelines, limits, options, number }: Generation,
  { position, alsoLimitedBy }: Found<Route>,
  { listener, dialect }: Expectations,
  ingress: Ingress,
): Reply | Promise<Reply> {
  const route = routes[position] as RouteConfig;
  call.exchange.upstream = route.upstream;
  call.exchange.generation = number;
  if (route.readiness && ingress.draining) return failure("shutting_down");
  if (!dialect.allowsUpgrade(call, route.websocket ?? listener.websocket)) return failure("upgrade_refused");
  const handle = pipelines[position] ?? pipeline(route, options);
  pipelines[position] = handle;
  if (alsoLimitedBy === undefined) return handle(call);
  return alsoLimitedBy.reduceRight((next, other) => {
    const limit =
      limits.get(other.position) ??
      rateLimit((routes[other.position] as RouteConfig).name, options.rateLimit);
    limits.set(other.position, limit);
    return limit(next);
  }, handle)(call);
}

function matchAlike(some: readonly RouteConfig[], others: readonly RouteConfig[]): boolean {
  return (
    some.length === others.length &&
    some.every((route, index) => route.match === others[index]?.match && guardsAlike(route, others[index]))
  );
}
