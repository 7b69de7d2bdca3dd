/** From the wire to a call: opens the request's exchange. */
import type { Config } from "../../config/schema/index.ts";
import { envoyListener } from "../../config/schema/listener-http.ts";
import type { Call } from "../call.ts";
import { envoyDialect } from "../dialects/envoy.ts";
import { weirDialect } from "../dialects/weir.ts";
import type { Exchange } from "../exchange.ts";
import { endToEnd, getHeader, removeHeader } from "../headers.ts";
import type { Reply } from "../reply.ts";
import { RequestBody } from "../request-body.ts";
import type { Services } from "../services.ts";
import { joinTrace, type Sampler } from "../trace-context.ts";
import { checkForm, type Expectations } from "./form.ts";
import type { Entrance, Wire } from "./wire.ts";

export interface Reception extends Expectations {
  readonly services: Services;
  readonly sampler: Sampler | undefined;
}

/** By listener name. */
export function receptions(
  config: Config,
  services: Services,
  sampler: Sampler | undefined,
): Map<string, Reception> {
  return new Map(
    config.listeners.map((listener) => {
      const dialect =
        config.rules === "envoy"
          ? envoyDialect(listener.envoy ?? envoyListener.parse({}))
          : weirDialect(config);
      const maxHeaders = listener.limits?.max_headers ?? config.limits.max_headers;
      return [listener.name, { services, sampler, listener, dialect, maxHeaders }];
    }),
  );
}

export function receive(
  wire: Wire,
  entrance: Entrance,
  reception: Reception,
): { call: Call; refusal: Reply | undefined } {
  const { services, dialect, sampler } = reception;
  const { method, upload, connection } = wire;
  const headers = endToEnd(wire.headers);
  removeHeader(headers, "expect");
  const { target, authority, refusal } = checkForm(wire, headers, reception);

  const { id, client } = dialect.greet(headers, {
    peer: connection.peer,
    scheme: entrance.scheme,
    authority,
  });
  const trace = joinTrace(getHeader(headers, "traceparent"), sampler);
  // Vendors' state belongs to the trace that it came with.
  if (trace !== undefined && trace.parentSpanId === undefined) removeHeader(headers, "tracestate");

  const exchange: Exchange = {
    id,
    startedAt: services.clock.now(),
    time: services.clock.wall(),
    listener: entrance.name,
    scheme: entrance.scheme,
    httpVersion: wire.httpVersion,
    client,
    connection,
    method,
    authority,
    target,
    headers: wire.headers,
    trace,
    route: undefined,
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
  const body = upload && new RequestBody(upload.source, upload.length, services.allowance, upload.invite);
  const request = { method, target, headers, hostHeader: dialect.hostHeader, body, upgrade: wire.upgrade };
  return { call: { exchange, request, cancellation: wire.cancellation }, refusal };
}
