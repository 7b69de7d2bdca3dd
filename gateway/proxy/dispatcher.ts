/** One request from start to end: receive, route, run the pipeline, deliver. */
import type { Config } from "../config/schema/index.ts";
import { envoyListener } from "../config/schema/listener-http.ts";
import type { RouteConfig } from "../config/schema/route.ts";
import { Router } from "../routing/router.ts";
import { subjectOf } from "../routing/subject.ts";
import type { Call, Handler } from "./call.ts";
import { type Reception, receive } from "./client/arrival.ts";
import { Delivery } from "./client/delivery.ts";
import type { Entrance, Wire } from "./client/wire.ts";
import { envoyDialect, offersOtherUpgrade } from "./dialects/envoy.ts";
import { weirDialect } from "./dialects/weir.ts";
import { pipeline } from "./pipeline.ts";
import { failure, type Reply } from "./reply.ts";
import type { Services } from "./services.ts";
import type { Sampler } from "./trace-context.ts";

interface Route extends Pick<RouteConfig, "name" | "match" | "upstream" | "websocket" | "readiness"> {
  readonly handle: Handler<Call>;
}

/** A config, compiled. A reload makes a new one, and requests finish on the one they began on. */
export class Dispatcher {
  readonly #services: Services;
  readonly #router: Router<Route>;
  readonly #receptions = new Map<string, Reception>();

  constructor(config: Config, services: Services, sampler: Sampler | undefined) {
    this.#services = services;
    const routes = config.routes.map(
      (route): Route => ({
        name: route.name,
        match: route.match,
        upstream: route.upstream,
        websocket: route.websocket,
        readiness: route.readiness,
        handle: pipeline(route, services),
      }),
    );
    this.#router = new Router(routes, services.rules.literalPaths);
    for (const listener of config.listeners) {
      const dialect =
        config.rules === "envoy"
          ? envoyDialect(listener.envoy ?? envoyListener.parse({}))
          : weirDialect(config);
      this.#receptions.set(listener.name, {
        services,
        sampler,
        listener,
        dialect,
        maxHeaders: listener.limits?.max_headers ?? config.limits.max_headers,
      });
    }
  }

  async serve(wire: Wire, entrance: Entrance): Promise<void> {
    const reception = this.#receptions.get(entrance.name);
    // A reload has removed the listener, and this connection has yet to close.
    if (reception === undefined) return wire.cut();
    const { call, refusal } = receive(wire, entrance, reception);
    const delivery = new Delivery(call, wire, reception.dialect, this.#services);
    let reply: Reply;
    try {
      reply = refusal ?? (await this.#route(call, reception, entrance));
    } catch (error) {
      this.#services.records.events.fault(error);
      call.cancellation.cancel("internal_error");
      reply = failure("internal_error");
    }
    delivery.send(reply);
  }

  #route(call: Call, { listener }: Reception, entrance: Entrance): Reply | Promise<Reply> {
    const { rules, random } = this.#services;
    const route = this.#router.match(subjectOf(call, rules.literalPaths, this.#router.draws ? random() : 0));
    if (typeof route === "string") return failure(route);
    call.exchange.route = route.name;
    call.exchange.upstream = route.upstream;
    if (route.readiness && entrance.draining) return failure("shutting_down");
    if (rules.envoyHeaders && offersOtherUpgrade(call.exchange.headers)) return failure("upgrade_refused");
    const allowed =
      call.request.upgrade === undefined || (route.websocket ?? listener.websocket ?? rules.websocket);
    return allowed ? route.handle(call) : failure("upgrade_refused");
  }
}
