/** From the wire to a call: checks the request's form, and opens its exchange. */
import type { Call } from "../call.ts";
import { Cancellation } from "../cancellation.ts";
import type { Cause } from "../causes.ts";
import type { Dialect } from "../dialects/dialect.ts";
import type { Exchange } from "../exchange.ts";
import { endToEnd, getHeader, removeHeader, setHeader } from "../headers.ts";
import { RequestBody } from "../request-body.ts";
import type { Services } from "../services.ts";
import { joinTrace, type Sampler } from "../trace-context.ts";
import type { Entrance, Wire } from "./wire.ts";

/** Two `Host` headers are joined with a comma and a space, and so fail this too. */
const AUTHORITY = /^(\[[\da-f:.]+\]|[\w.~-]+)(:\d{0,5})?$/i;
const ABSOLUTE_FORM = /^https?:\/\/([^/?#]*)(.*)$/i;

export interface Reception {
  readonly services: Services;
  readonly dialect: Dialect;
  readonly sampler: Sampler | undefined;
  readonly maxHeaders: number;
}

export function receive(
  wire: Wire,
  entrance: Entrance,
  reception: Reception,
): { call: Call; refusal: Cause | undefined } {
  const { services, dialect, sampler } = reception;
  const { method, upload, connection } = wire;
  const headers = endToEnd(wire.headers);
  if (upload?.invite !== undefined || getHeader(headers, "expect") !== undefined)
    removeHeader(headers, "expect");

  let { target } = wire;
  let authority = getHeader(headers, "host") ?? "";
  if (!target.startsWith("/")) {
    const [, named, rest] = ABSOLUTE_FORM.exec(target) ?? [];
    if (named !== undefined && rest !== undefined) {
      // RFC 9112, section 3.2.2: the target's authority wins, and the upstream must see the same one.
      authority = named;
      target = rest.startsWith("/") ? rest : `/${rest}`;
      setHeader(headers, "host", authority);
    }
  }
  const named = AUTHORITY.test(authority);
  const malformed =
    wire.misframed ||
    !target.startsWith("/") ||
    target.includes("#") ||
    !(named || (authority === "" && wire.httpVersion === "1.0"));
  if (!named) authority = "";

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
  const refusal =
    wire.headers.length > 2 * reception.maxHeaders
      ? "headers_too_large"
      : malformed
        ? "bad_request"
        : undefined;
  return { call: { exchange, request, cancellation: new Cancellation() }, refusal };
}
