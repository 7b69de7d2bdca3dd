import { isIP } from "node:net";
import type { Attempt } from "../core/exchange.ts";
import { type HeaderList, setHeader } from "../core/headers.ts";
import type { UpstreamCall } from "./call.ts";
import type { Host } from "./host.ts";

/** The headers that differ from one attempt to the next. */
export function outboundHeaders(
  { request, exchange }: UpstreamCall,
  host: Host,
  { spanId }: Attempt,
): HeaderList {
  const headers = request.headers.slice();
  const ownName = request.hostHeader === "own" || (request.hostHeader === "auto" && host.endpoint.tls);
  if (ownName) setHeader(headers, "host", host.authority);
  const { name } = host.endpoint;
  if (request.hostHeader === "dns_name" && isIP(name) === 0) setHeader(headers, "host", name);
  if (spanId !== undefined) exchange.trace?.inject(headers, spanId);
  exchange.sentHeaders = headers;
  return headers;
}
