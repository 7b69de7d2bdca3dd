/** A request's head and trailers as HTTP/1.1 text. */
import { formatAddress } from "../../config/schema/addresses.ts";
import type { HeaderList } from "../../core/headers.ts";
import { removeHeader } from "../../core/headers.ts";
import type { Endpoint } from "./dial.ts";
import type { Outbound } from "./transport.ts";

const NOT_IN_WORD = /[^\x21-\x7e\x80-\xff]/;
const NOT_IN_VALUE = /[^\t\x20-\x7e\x80-\xff]/;
/** Some servers answer 411 if one of these states no length, even when it has no body. */
const EXPECTS_BODY = new Set(["POST", "PUT", "PATCH", "QUERY", "PROPFIND", "PROPPATCH"]);

export interface RequestHead {
  readonly text: string;
  /** Of the body; undefined if it goes in chunks. */
  readonly length: number | undefined;
}

/** Undefined if some text in it could break out of its line. */
export function requestHead(outbound: Outbound, { name, port }: Endpoint): RequestHead | undefined {
  const { method, target, headers, body, upgrade } = outbound;
  let hasHost = false;
  let stated: string | undefined;
  let announcesTrailers = false;
  for (let i = 0; i < headers.length; i += 2) {
    const field = headers[i] as string;
    if (field.length === 4) hasHost ||= field === "Host" || field.toLowerCase() === "host";
    else if (field.length === 7) announcesTrailers ||= field.toLowerCase() === "trailer";
    else if (field.length === 14 && field.toLowerCase() === "content-length") stated = headers[i + 1];
  }
  // HTTP/2 allows both a length and trailers. Here only chunks can carry those.
  const chunked = body !== undefined && (stated === undefined || announcesTrailers);
  const lines = fieldLines(chunked && stated !== undefined ? withoutLength(headers) : headers);
  if (lines === undefined || NOT_IN_WORD.test(target)) return undefined;

  let text = `${method} ${target} HTTP/1.1\r\n`;
  if (!hasHost) text += `host: ${formatAddress({ host: name, port })}\r\n`;
  text += lines;
  if (upgrade !== undefined) text += `connection: upgrade\r\nupgrade: ${upgrade}\r\n`;
  if (chunked) text += "transfer-encoding: chunked\r\n";
  else if (stated === undefined && EXPECTS_BODY.has(method)) text += "content-length: 0\r\n";
  return { text: `${text}\r\n`, length: chunked ? undefined : Number(stated ?? 0) };
}

export function lastChunk(trailers: HeaderList): string {
  return `0\r\n${fieldLines(trailers) ?? ""}\r\n`;
}

function withoutLength(headers: HeaderList): HeaderList {
  const copy = [...headers];
  removeHeader(copy, "content-length");
  return copy;
}

function fieldLines(fields: HeaderList): string | undefined {
  let text = "";
  for (let i = 0; i < fields.length; i += 2) {
    const name = fields[i] as string;
    const value = fields[i + 1] as string;
    if (NOT_IN_WORD.test(name) || NOT_IN_VALUE.test(value)) return undefined;
    text += `${name}: ${value}\r\n`;
  }
  return text;
}
