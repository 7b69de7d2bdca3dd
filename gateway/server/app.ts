/** The Hono app behind every listener. */
import { RESPONSE_ALREADY_SENT } from "@hono/node-server/utils/response";
import { Hono } from "hono";
import type { Entrance, Wire } from "../proxy/client/wire.ts";
import type { Dispatcher } from "../proxy/dispatcher.ts";

export type Serve = (wire: Wire, entrance: Entrance) => void;

/**
 * A request reaches the app as its wire. A WHATWG `Request` cannot stand for it: that tidies the target
 * which weir must forward as it came, and has no form for the malformed ones which weir must record.
 */
const ANY_REQUEST = new Request("http://localhost/");

export function createApp(dispatcher: Dispatcher, fault: (error: unknown) => void): Serve {
  const app = new Hono<{ Bindings: { wire: Wire; entrance: Entrance } }>({ getPath: () => "/" });
  app.all("/", ({ env: { wire, entrance } }) => {
    dispatcher.serve(wire, entrance).catch((error: unknown) => {
      fault(error);
      wire.cut();
    });
    return RESPONSE_ALREADY_SENT;
  });
  return (wire, entrance) => void app.fetch(ANY_REQUEST, { wire, entrance });
}
