/** One request from start to end: receive, route, run the pipeline, deliver. */
import type { Config } from "../config/schema/index.ts";
import type { RouteConfig } from "../config/schema/route.ts";
import { Router } from "../routing/router.ts";
import type { Call, Handler } from "./call.ts";
import { type Reception, receive } from "./client/arrival.ts";
import { Delivery } from "./client/delivery.ts";
import type { Entrance, Wire } from "./client/wire.ts";
import { weirDialect } from "./dialects/weir.ts";
import { pipeline } from "./pipeline.ts";
import { failure, type Reply } from "./reply.ts";
import type { Services } from "./services.ts";
import type { Sampler } from "./trace-context.ts";

interface Route extends Pick<RouteConfig, "name" | "match"> {
  readonly handle: Handler<Call>;
}

/** A config, compiled. A reload makes a new one, and requests finish on the one they began on. */
export class Dispatcher {
  readonly #services: Services;
  readonly #router: Router<Route>;
  readonly #reception: Reception;

  constructor(config: Config, services: Services, sampler: Sampler | undefined) {
    this.#services = services;
    this.#router = new Router(
      config.routes.map((route) => ({
        name: route.name,
        match: route.match,
        handle: pipeline(route, services),
      })),
    );
    this.#reception = {
      services,
      sampler,
      dialect: weirDialect(config),
      maxHeaders: config.limits.max_headers,
    };
  }

  async serve(wire: Wire, entrance: Entrance): Promise<void> {
    const { call, refusal } = receive(wire, entrance, this.#reception);
    const delivery = new Delivery(call, wire, this.#reception.dialect, this.#services);
    let reply: Reply;
    try {
      const route = refusal ?? this.#router.find(call);
      if (typeof route !== "string") call.exchange.route = route.name;
      reply = typeof route === "string" ? failure(route) : await route.handle(call);
    } catch (error) {
      this.#services.records.events.fault(error);
      call.cancellation.cancel("internal_error");
      reply = failure("internal_error");
    }
    delivery.send(reply);
  }
}
