import type { Config } from "../config/schema/index.ts";
import type { RouteConfig } from "../config/schema/route.ts";
import type { ListenerConfig } from "../config/schema/server.ts";
import { Router } from "../routing/router.ts";
import { subjectOf } from "../routing/subject.ts";
import type { Call, Handler } from "./call.ts";
import type { Entrance } from "./client/wire.ts";
import { offersOtherUpgrade } from "./dialects/envoy.ts";
import { pipeline } from "./pipeline.ts";
import { failure, type Reply } from "./reply.ts";
import type { Services } from "./services.ts";

interface Route extends Pick<RouteConfig, "name" | "match" | "upstream" | "websocket" | "readiness"> {
  readonly handle: Handler<Call>;
}

/** A config's routes, compiled. It finds a call's route, and runs that route's pipeline. */
export class Dispatcher {
  readonly #services: Services;
  readonly #router: Router<Route>;

  constructor(config: Config, services: Services) {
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
  }

  answer(call: Call, listener: ListenerConfig, entrance: Entrance): Reply | Promise<Reply> {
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
