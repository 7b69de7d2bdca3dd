/** From a client's stream to a call: opens the request's exchange. */

import type { Config } from "../config/schema/index.ts";
import type { Call } from "../core/call.ts";
import type { Exchange } from "../core/exchange.ts";
import { grpcCallOf } from "../core/grpc.ts";
import { endToEnd, removeHeader } from "../core/headers.ts";
import type { Reply } from "../core/reply.ts";
import { RequestBody, type Upload } from "../core/request-body.ts";
import type { Tracer } from "../core/trace-context.ts";
import { withoutHeaders } from "../routing/fields.ts";
import type { ClientStream, Ingress } from "../server/stream.ts";
import type { Dialect } from "./dialect.ts";
import { checkForm, type Expectations } from "./form.ts";
import type { Rules } from "./rules.ts";
import type { Services } from "./services.ts";

export interface ListenerContext extends Expectations {
  readonly services: Services;
  readonly tracer: Tracer | undefined;
}

/** By listener name. */
export function listenerContexts(
  config: Config,
  services: Services,
  rules: Rules,
  tracer: Tracer | undefined,
): Map<string, ListenerContext> {
  return new Map(
    config.listeners.map((listener) => {
      const dialect = rules.dialect(listener);
      const maxHeaders = listener.limits?.max_headers ?? config.limits.max_headers;
      return [listener.name, { services, tracer, listener, dialect, maxHeaders }];
    }),
  );
}

export function receive(
  stream: ClientStream,
  ingress: Ingress,
  context: ListenerContext,
): { call: Call; refusal: Reply | undefined } {
  const { services, dialect, tracer } = context;
  const { method, connection } = stream;
  const { reserved } = services.auth;
  const upload = uploadOf(stream, dialect, reserved);
  const headers = reserved ? withoutHeaders(endToEnd(stream.headers), reserved) : endToEnd(stream.headers);
  removeHeader(headers, "expect");
  const { target, authority, refusal } = checkForm(stream, headers, context);

  const arrival = { peer: connection.peer, scheme: ingress.scheme, authority };
  const { id, client, statedScheme } = dialect.greet(headers, arrival, stream);
  const trace = tracer?.join(headers);

  const exchange: Exchange = {
    id,
    startedAt: services.clock.now(),
    time: services.clock.wall(),
    listener: ingress.name,
    scheme: dialect.scheme ?? ingress.scheme,
    statedScheme,
    httpVersion: stream.httpVersion,
    client,
    connection,
    method,
    authority,
    target,
    headers: stream.headers,
    trace,
    grpc: grpcCallOf(headers),
    route: undefined,
    routeIsUnnamed: false,
    generation: undefined,
    endpoint: undefined,
    endpointKey: undefined,
    principal: undefined,
    auth: undefined,
    caller: undefined,
    callerKey: undefined,
    upstream: undefined,
    limits: undefined,
    attempts: [],
    mirrors: undefined,
    cache: undefined,
    fallback: undefined,
    credentials: undefined,
    fault: undefined,
    answeredBy: undefined,
    sentHeaders: undefined,
    replyHeaders: undefined,
    status: 0,
    cause: undefined,
    bytesIn: 0,
    bytesOut: 0,
    answeredAt: undefined,
    endedAt: undefined,
  };
  const body = upload && new RequestBody(upload, services.heldBytes, stream.cancellation);
  const request = {
    method,
    target,
    headers,
    hostHeader: dialect.hostHeader,
    scheme: dialect.scheme,
    body,
    upgrade: stream.upgrade,
    interim: dialect.passesInterim ? stream : undefined,
  };
  return { call: { exchange, request, cancellation: stream.cancellation, delivery: undefined }, refusal };
}

/** Some servers merge trailers into the headers. */
function uploadOf(
  { upload, httpVersion }: ClientStream,
  { dropsTrailers }: Dialect,
  reserved: ReadonlySet<string> | undefined,
): Upload | undefined {
  if (upload === undefined) return undefined;
  if (dropsTrailers && httpVersion !== "2") return { ...upload, trailers: () => [] };
  return reserved ? { ...upload, trailers: () => withoutHeaders(upload.trailers(), reserved) } : upload;
}
