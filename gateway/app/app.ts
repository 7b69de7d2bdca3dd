/** One request from start to end, as the Hono app behind every listener: receive, route, deliver. */
import { RESPONSE_ALREADY_SENT } from "@hono/node-server/utils/response";
import { Hono } from "hono";
import type { Config } from "../config/schema/index.ts";
import type { Call } from "../core/call.ts";
import { failure, type Reply } from "../core/reply.ts";
import type { Tracer } from "../core/trace-context.ts";
import type { ClientStream, Ingress, Serve } from "../server/stream.ts";
import { Delivery } from "./delivery.ts";
import type { Dispatcher } from "./dispatcher.ts";
import { type ListenerContext, listenerContexts, receive } from "./receive.ts";
import type { Services } from "./services.ts";
import type { StageOptions } from "./stage-options.ts";

interface Bindings {
  readonly stream: ClientStream;
  readonly ingress: Ingress;
  readonly context: ListenerContext;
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
export function createApp(
  config: Config,
  services: Services,
  stages: StageOptions,
  dispatcher: Dispatcher,
  tracer: Tracer | undefined,
): Serve {
  const byListener = listenerContexts(config, services, stages.rules, tracer);
  const app = new Hono<{ Bindings: Bindings }>({ getPath: () => "/" });

  app.use(async (c, next) => {
    const { env } = c;
    const delivery = new Delivery(env.call, env.stream, env.context.dialect, services);
    try {
      await next();
    } catch (error) {
      // Hono gives `onError` only what is an `Error`.
      delivery.onFault(error);
      c.res = RESPONSE_ALREADY_SENT;
    }
    delivery.send(env.reply ?? failure("internal_error"));
  });
  app.all("/", async ({ env }) => {
    env.reply ??= await dispatcher.answer(env.call, env.context, env.ingress);
    return RESPONSE_ALREADY_SENT;
  });
  app.onError((error, { env }) => {
    env.call.cancellation.fault(error);
    return RESPONSE_ALREADY_SENT;
  });

  return (stream, ingress) => {
    const context = byListener.get(ingress.name);
    // A reload has removed the listener, and this connection has yet to close.
    if (context === undefined) return stream.cut();
    try {
      const { call, refusal } = receive(stream, ingress, context);
      void app.fetch(ANY_REQUEST, { stream, ingress, context, call, reply: refusal });
    } catch (error) {
      // There is no exchange yet to answer with, and the fault must not reach Node's server.
      services.records.events.fault(error);
      stream.cut();
    }
  };
}
