/** A request's headers in the form of HTTP/1.1, in which the rest of weir knows them. */
import type { IncomingHttpHeaders } from "node:http2";
import type { HeaderList } from "../../core/headers.ts";

export function fromFields(raw: readonly string[], fields: IncomingHttpHeaders): HeaderList {
  const { ":authority": authority, host, cookie } = fields;
  // An authority that `Host` contradicts makes two hosts, and the request is refused for that.
  const list = authority === undefined || authority === host ? [] : ["host", authority];
  for (let at = 0; at < raw.length; at += 2) {
    const name = raw[at] as string;
    if (name[0] !== ":" && name !== "cookie") list.push(name, raw[at + 1] as string);
  }
  // HTTP/2 splits cookies into crumbs, which HTTP/1.1 servers do not expect.
  if (cookie !== undefined) list.push("cookie", cookie);
  return list;
}
