/** Headers between HTTP/2 and the form of HTTP/1.1, in which the rest of weir knows them. */
import type { IncomingHttpHeaders, OutgoingHttpHeaders } from "node:http2";
import type { HeaderList } from "../../core/headers.ts";

/** HTTP/2 forbids these, and Node throws at them. */
const OF_THE_CONNECTION = new Set([
  "connection",
  "http2-settings",
  "keep-alive",
  "proxy-connection",
  "te",
  "transfer-encoding",
  "upgrade",
]);

export function fromFields(raw: readonly string[], fields: IncomingHttpHeaders): HeaderList {
  const { ":authority": authority, host, cookie } = fields;
  // An authority that `Host` contradicts makes two hosts, and the request is refused for that.
  const list = authority === undefined || authority === host ? [] : ["host", authority];
  for (let at = 0; at < raw.length; at += 2) {
    const name = raw[at] as string;
    if (!name.startsWith(":") && name !== "cookie") list.push(name, raw[at + 1] as string);
  }
  // HTTP/2 splits cookies into crumbs, which HTTP/1.1 servers do not expect.
  if (cookie !== undefined) list.push("cookie", cookie);
  return list;
}

export function toFields(headers: HeaderList): OutgoingHttpHeaders {
  const fields: Record<string, string | string[]> = Object.create(null);
  for (let at = 0; at < headers.length; at += 2) {
    const name = (headers[at] as string).toLowerCase();
    const value = headers[at + 1] as string;
    const earlier = fields[name];
    if (OF_THE_CONNECTION.has(name)) continue;
    if (name === "set-cookie") fields[name] = [...(earlier ?? []), value];
    // Node throws at a second line of some headers; one joined line means the same.
    else fields[name] = earlier === undefined ? value : `${earlier}, ${value}`;
  }
  return fields;
}
