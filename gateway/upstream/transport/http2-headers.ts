import type { OutgoingHttpHeaders } from "node:http2";
import { formatAddress } from "../../config/schema/addresses.ts";
import { getHeader, type HeaderList, headerPairs } from "../../core/headers.ts";
import type { Endpoint } from "./dial.ts";
import type { Outbound } from "./transport.ts";

export function toRequestHead(
  { method, target, headers, client }: Outbound,
  endpoint: Endpoint,
): OutgoingHttpHeaders {
  const head: Record<string, string> = Object.create(null);
  head[":method"] = method;
  head[":scheme"] = endpoint.tls ? "https" : "http";
  head[":authority"] =
    getHeader(headers, "host") || formatAddress({ host: endpoint.name, port: endpoint.port });
  head[":path"] = target;
  for (const [field, value] of headerPairs(headers)) {
    const name = field.toLowerCase();
    if (name === "host" || name === "http2-settings") continue;
    // Node refuses to repeat many headers, and one joined line means the same.
    head[name] = name in head ? `${head[name]}${name === "cookie" ? "; " : ", "}${value}` : value;
  }
  // `te` is hop-by-hop, but gRPC servers look for it to learn that trailers will get through.
  if (/\btrailers\b/i.test(getHeader(client?.headers ?? [], "te") ?? "")) head.te = "trailers";
  return head;
}

export function withoutPseudoHeaders(raw: HeaderList): HeaderList {
  let start = 0;
  while (raw[start]?.startsWith(":")) start += 2;
  return raw.slice(start);
}
