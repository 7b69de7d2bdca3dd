/**
 * Node's parser stops at the end of a request that offers an upgrade, even one that is declined, and
 * drops the rest of that read. It then goes on with the next read, where it could take a pipelined
 * request's body for a request. So such a connection is kept only if its bytes add up. Closing them
 * all would cost Java's client, which offers h2c every time, a connection for each request.
 */
import type { IncomingMessage } from "node:http";

/** Each header may lack its space, and so hide one dropped byte. This many cannot hide a request line. */
const MAX_HEADERS = 15;

/** The length of a request as clients spell it, with one space after each colon. NaN if that cannot be relied on. */
export function usualLength({ method, url, rawHeaders, headers }: IncomingMessage): number {
  if (headers["transfer-encoding"] !== undefined || rawHeaders.length > 2 * MAX_HEADERS) return Number.NaN;
  let length = `${method} ${url} HTTP/1.1\r\n\r\n`.length;
  // A name is followed by ": ", and a value by CRLF.
  for (const text of rawHeaders) length += text.length + 2;
  return length + Number(headers["content-length"] ?? 0);
}
