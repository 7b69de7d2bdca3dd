/** One request from start to end, as the Hono app behind every listener: receive, route, deliver. */
import { RESPONSE_ALREADY_SENT } from "@hono/node-server/utils/response";
import { Hono } from "hono";
import type { Config } from "../config/schema/index.ts";
import type { Call } from "./call.ts";
import { type Reception, receive, receptions } from "./client/arrival.ts";
import { Delivery } from "./client/delivery.ts";
import type { Entrance, Wire } from "./client/wire.ts";
import { Dispatcher } from "./dispatcher.ts";
import { failure, type Reply } from "./reply.ts";
import type { Services } from "./services.ts";
import type { Sampler } from "./trace-context.ts";

export type Serve = (wire: Wire, entrance: Entrance) => void;

interface Passage {
  readonly wire: Wire;
  readonly entrance: Entrance;
  readonly reception: Reception;
  readonly call: Call;
  /** Set from the start if the request's form rules it out. */
  reply: Reply | undefined;
}

/**
 * A request reaches the app as its bindings. A WHATWG `Request` cannot stand for it: that tidies the
 * target which weir must forward as it came, and has no form for the malformed ones which weir must record.
 */
const ANY_REQUEST = new Request("http://localhost/");

/** A reload makes a new app, and requests finish on the one that they began on. */
export function createApp(config: Config, services: Services, sampler: Sampler | undefined): Serve {
  const dispatcher = new Dispatcher(config, services);
  const byListener = receptions(config, services, sampler);
  const app = new Hono<{ Bindings: Passage }>({ getPath: () => "/" });

  app.use(async ({ env }, next) => {
    const delivery = new Delivery(env.call, env.wire, env.reception.dialect, services);
    await next();
    delivery.send(env.reply ?? failure("internal_error"));
  });
  app.all("/", async ({ env }) => {
    env.reply ??= await dispatcher.answer(env.call, env.reception.listener, env.entrance);
    return RESPONSE_ALREADY_SENT;
  });
  app.onError((error, { env }) => {
    services.records.events.fault(error);
    env.call.cancellation.cancel("internal_error");
    return RESPONSE_ALREADY_SENT;
  });

  return (wire, entrance) => {
    const reception = byListener.get(entrance.name);
    // A reload has removed the listener, and this connection has yet to close.
    if (reception === undefined) return wire.cut();
    try {
      const { call, refusal } = receive(wire, entrance, reception);
      void app.fetch(ANY_REQUEST, { wire, entrance, reception, call, reply: refusal });
    } catch (error) {
      // There is no exchange yet to answer with, and the fault must not reach Node's server.
      services.records.events.fault(error);
      wire.cut();
    }
  };
}
