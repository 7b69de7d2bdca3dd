/** The Hono app behind every listener. */
import type { IncomingMessage, ServerResponse } from "node:http";
import { Http2ServerRequest, type Http2ServerResponse } from "node:http2";
import { getRequestListener, type Http2Bindings, type HttpBindings } from "@hono/node-server";
import { RESPONSE_ALREADY_SENT } from "@hono/node-server/utils/response";
import { Hono } from "hono";
import type { Clock } from "../clock.ts";
import { Http1Wire } from "../proxy/client/http1-wire.ts";
import { Http2Wire } from "../proxy/client/http2-wire.ts";
import type { Entrance, Wire } from "../proxy/client/wire.ts";

export type RequestListener = (
  incoming: IncomingMessage | Http2ServerRequest,
  outgoing: ServerResponse | Http2ServerResponse,
) => void;

export function requestListener(
  entrance: Entrance,
  clock: Clock,
  serve: (wire: Wire) => void,
): RequestListener {
  const take: RequestListener = (incoming, outgoing) =>
    serve(
      incoming instanceof Http2ServerRequest
        ? new Http2Wire(incoming, outgoing as Http2ServerResponse)
        : new Http1Wire(incoming, outgoing as ServerResponse, entrance, clock),
    );

  // weir routes on the target as it was sent, so Hono is spared the parsing of one.
  const app = new Hono<{ Bindings: HttpBindings | Http2Bindings }>({ getPath: () => "/" });
  app.all("/", ({ env }) => {
    take(env.incoming, env.outgoing);
    return RESPONSE_ALREADY_SENT;
  });
  const fetch = (request: Request, env: HttpBindings | Http2Bindings): Response => {
    // Hono answers HEAD through a new Response, which would write the headers a second time.
    void app.fetch(request, env);
    return RESPONSE_ALREADY_SENT;
  };

  return (incoming, outgoing) => {
    // node-server turns away what is no WHATWG URL. weir judges that itself, and keeps a record of it.
    const errorHandler = (): void => take(incoming, outgoing);
    const options = {
      overrideGlobalObjects: false,
      autoCleanupIncoming: false,
      hostname: "localhost",
      errorHandler,
    };
    void getRequestListener(fetch, options)(incoming, outgoing);
  };
}
