/** Headers in the form that Node's HTTP/2 sends, for clients and hosts alike. */
import type { HeaderList } from "./headers.ts";

export type Fields = Record<string, string | string[]>;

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

/** Node throws at a second field with one of these names, so their values are joined. */
const SINGLE = new Set(
  `access-control-allow-credentials access-control-max-age access-control-request-method age authorization
  content-encoding content-language content-length content-location content-md5 content-range content-type
  date dnt etag expires from host if-match if-modified-since if-none-match if-range if-unmodified-since
  last-modified location max-forwards proxy-authorization range referer retry-after tk
  upgrade-insecure-requests user-agent x-content-type-options`.split(/\s+/),
);

/** It inherits no name that a header could have, and V8 keeps its heirs faster than objects with no prototype. */
const NO_FIELDS: object = Object.create(null);

/** Repeated headers stay separate fields. `omitted` is one more name to leave out. */
export function toFields(headers: HeaderList, omitted?: string): Fields {
  const fields: Fields = Object.create(NO_FIELDS);
  for (let at = 0; at < headers.length; at += 2) {
    const name = (headers[at] as string).toLowerCase();
    if (name === omitted || OF_THE_CONNECTION.has(name)) continue;
    const value = trimmed(headers[at + 1] as string);
    const earlier = fields[name];
    if (earlier === undefined) fields[name] = value;
    else if (Array.isArray(earlier)) earlier.push(value);
    else fields[name] = SINGLE.has(name) ? trimmed(`${earlier}, ${value}`) : [earlier, value];
  }
  return fields;
}

/** For trailers and interim replies, where a length makes the whole stream malformed. */
export function toBodilessFields(headers: HeaderList): Fields {
  return toFields(headers, "content-length");
}

/** Peers drop a field with blanks around it (RFC 9113, section 8.2.1). `trim` would also take the byte A0 out of UTF-8. */
function trimmed(value: string): string {
  let start = 0;
  let end = value.length;
  while (start < end && isBlank(value.charCodeAt(start))) start++;
  while (end > start && isBlank(value.charCodeAt(end - 1))) end--;
  return value.slice(start, end);
}

function isBlank(code: number): boolean {
  return code === 0x20 || code === 0x09;
}
