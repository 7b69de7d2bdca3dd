import type { HeaderList } from "../../core/headers.ts";

/** The lowest default limits among common servers: Envoy's on fields, and Tomcat's and gRPC's on bytes. */
const MAX_FIELDS = 100;
const MAX_BYTES = 8 * 1024;
/** HTTP/2 counts four pseudo-headers, and this much for each field beside its text. */
const PSEUDO_HEADERS = 4;
const FIELD_OVERHEAD = 32;

/** The detail of a stream that its host reset with ENHANCE_YOUR_CALM, which is HTTP/2's 429 and 431. */
export const REFUSED_AS_EXCESSIVE = "stream reset with code 11";

/** Whether a healthy server might refuse a request for the size of its head. */
export function isOutsized(target: string, headers: HeaderList): boolean {
  const fields = headers.length / 2 + PSEUDO_HEADERS;
  let bytes = target.length + fields * FIELD_OVERHEAD;
  for (const text of headers) bytes += text.length;
  return fields > MAX_FIELDS || bytes > MAX_BYTES;
}
