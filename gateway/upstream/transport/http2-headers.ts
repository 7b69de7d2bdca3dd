import type { OutgoingHttpHeaders } from "node:http2";
import { formatAddress } from "../../config/schema/addresses.ts";
import { getHeader, type HeaderList, removeHeader } from "../../core/headers.ts";
import { toFields } from "../../core/http2-fields.ts";
import type { Endpoint } from "./dial.ts";
import type { Outbound } from "./transport.ts";

export function toRequestHead(
  { method, target, scheme, headers, client }: Outbound,
  endpoint: Endpoint,
): OutgoingHttpHeaders {
  const head = toFields(headers, "host");
  head[":method"] = method;
  head[":scheme"] = scheme ?? (endpoint.tls ? "https" : "http");
  head[":authority"] =
    getHeader(headers, "host") || formatAddress({ host: endpoint.name, port: endpoint.port });
  head[":path"] = target;
  // `te` is hop-by-hop, but gRPC servers look for it to learn that trailers will get through.
  const te = getHeader(headers, "te") ?? (client && getHeader(client.headers, "te"));
  if (te !== undefined && /\btrailers\b/i.test(te)) head.te = "trailers";
  return head;
}

/** HTTP/2 allows both a length and trailers. To a client of HTTP/1.1, only chunks can carry those. */
export function makeRoomForTrailers(headers: HeaderList, { client }: Outbound): void {
  if (client?.httpVersion === "1.1" && getHeader(headers, "trailer") !== undefined)
    removeHeader(headers, "content-length");
}

export function withoutPseudoHeaders(raw: HeaderList): HeaderList {
  let start = 0;
  while (raw[start]?.startsWith(":")) start += 2;
  return raw.slice(start);
}
