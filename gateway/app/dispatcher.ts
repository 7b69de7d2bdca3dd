import type { Config } from "../config/schema/index.ts";
import type { RouteConfig } from "../config/schema/route.ts";
import type { Call, Handler } from "../core/call.ts";
import { failure, type Reply } from "../core/reply.ts";
import { Router } from "../routing/router.ts";
import type { MatchOptions } from "../routing/subject.ts";
import { subjectOf } from "../routing/subject.ts";
import type { Ingress } from "../server/stream.ts";
import type { Expectations } from "./form.ts";
import { pipeline } from "./pipeline.ts";
import type { StageOptions } from "./stage-options.ts";

interface Route extends Pick<RouteConfig, "name" | "match" | "upstream" | "websocket" | "readiness"> {
  readonly handle: Handler;
}

/** A config's routes, compiled. It finds a call's route, and runs that route's pipeline. */
export class Dispatcher {
  readonly #matching: MatchOptions;
  readonly #router: Router<Route>;

  constructor(config: Config, options: StageOptions) {
    this.#matching = options.matching;
    const routes = config.routes.map(
      (route): Route => ({
        name: route.name,
        match: route.match,
        upstream: route.upstream,
        websocket: route.websocket,
        readiness: route.readiness,
        handle: pipeline(route, options),
      }),
    );
    this.#router = new Router(routes, options.matching.literalPaths);
  }

  answer(call: Call, { listener, dialect }: Expectations, ingress: Ingress): Reply | Promise<Reply> {
    const { literalPaths, random } = this.#matching;
    const route = this.#router.match(subjectOf(call, literalPaths, this.#router.draws ? random() : 0));
    if (typeof route === "string") return failure(route);
    call.exchange.route = route.name;
    call.exchange.upstream = route.upstream;
    if (route.readiness && ingress.draining) return failure("shutting_down");
    const allowed = dialect.allowsUpgrade(call, route.websocket ?? listener.websocket);
    return allowed ? route.handle(call) : failure("upgrade_refused");
  }
}
