/** One request from start to end, as the Hono app behind every listener: receive, route, deliver. */
import { RESPONSE_ALREADY_SENT } from "@hono/node-server/utils/response";
import { Hono } from "hono";
import type { Config } from "../config/schema/index.ts";
import type { Call } from "../core/call.ts";
import type { Reply } from "../core/reply.ts";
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
  /** Set if the request's form rules it out. */
  readonly refusal: Reply | undefined;
}

/**
 * A request reaches the app as its bindings. A WHATWG `Request` cannot stand for it: that tidies the
 * target which weir must forward as it came, and has no form for the malformed ones which weir must record.
 * One is built only for a route's `middleware`, which runs in an app of its own.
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

  // One handler that awaits nothing: the reply leaves by the stream, and Hono's `next()` would cost promises.
  app.all("/", ({ env: { stream, ingress, context, call, refusal } }) => {
    const delivery = new Delivery(call, stream, context.dialect, services);
    try {
      delivery.expect(refusal ?? dispatcher.answer(call, context, ingress));
    } catch (error) {
      delivery.onNoReply(error);
    }
    return RESPONSE_ALREADY_SENT;
  });
  app.onError((error, { env }) => {
    services.records.events.fault(error);
    env.stream.cut();
    return RESPONSE_ALREADY_SENT;
  });

  return (stream, ingress) => {
    const context = byListener.get(ingress.name);
    // A reload has removed the listener, and this connection has yet to close.
    if (context === undefined) return stream.cut();
    try {
      const { call, refusal } = receive(stream, ingress, context);
      void app.fetch(ANY_REQUEST, { stream, ingress, context, call, refusal });
    } catch (error) {
      // There is no exchange yet to answer with, and the fault must not reach Node's server.
      services.records.events.fault(error);
      stream.cut();
    }
  };
}
