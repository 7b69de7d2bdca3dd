/** How Envoy reads a request's head before any route or filter does. A guard must see what it would see there. */
import { isUtf8 } from "node:buffer";
import { getHeader, type HeaderList, headerLines, setHeader } from "../../core/headers.ts";
import { normalize } from "../../routing/tidy.ts";

/** Envoy keeps each of these on one line, so what is added to one follows a comma. */
export const ONE_LINE = {
  request:
    "accept accept-encoding access-control-request-headers access-control-request-method authentication authorization cache-control cdn-loop content-encoding content-type grpc-accept-encoding grpc-timeout if-match if-modified-since if-none-match if-range if-unmodified-since origin pragma proxy-status referer user-agent via x-client-trace-id x-envoy-attempt-count x-envoy-decorator-operation x-envoy-downstream-service-cluster x-envoy-downstream-service-node x-envoy-external-address x-envoy-is-timeout-retry x-envoy-original-host x-envoy-original-path x-forwarded-for x-forwarded-host x-forwarded-port x-forwarded-proto x-request-id",
  response:
    "access-control-allow-headers access-control-allow-methods access-control-allow-origin access-control-expose-headers cache-control content-type etag location vary via",
};
const JOINED = new Set(ONE_LINE.request.split(" "));

/** Edits `headers` in place. Otherwise a rule could pass one line, and the upstream believe another. */
export function joinLines(headers: HeaderList): void {
  const seen: string[] = [];
  let repeated: Set<string> | undefined;
  for (let i = 0; i < headers.length; i += 2) {
    const name = (headers[i] as string).toLowerCase();
    if (seen.includes(name)) repeated = (repeated ?? new Set<string>()).add(name);
    else if (JOINED.has(name)) seen.push(name);
  }
  for (const name of repeated ?? [])
    setHeader(headers, name, headerLines(headers, name).filter(Boolean).join(","));
}

const MAX_CONNECTION_TOKENS = 9;
const NOT_OF_A_CONNECTION = /^(:|(host|x-forwarded-(for|host|proto))$)/i;

/** A header that `Connection` names is dropped, which must not hide whose request it is. */
export function abusesConnection(sent: HeaderList): boolean {
  const value = getHeader(sent, "connection");
  if (value === undefined || value === "keep-alive") return false;
  const tokens = value.split(",").filter(Boolean);
  return (
    tokens.length > MAX_CONNECTION_TOKENS || tokens.some((each) => NOT_OF_A_CONNECTION.test(each.trim()))
  );
}

const DOTS_WITH_PARAMETERS = /(\/\.\.?);[^/]*/g;
/** One that starts no escape, but would once the escapes after it are decoded. */
const NESTING_PERCENT = /%(?![\da-f]{2})(?=(?:[\da-f]|%3\d|%[46][1-6]){2})/gi;
const NEEDS_ESCAPE = /[^!-~]|["<>^`{|}]/g;

/** `normalize_path`. Undefined for a path that Envoy refuses. */
export function normalizePath(path: string): string | undefined {
  if (path.includes("%00") || (/[^!-~]/.test(path) && !isUtf8(Buffer.from(path, "latin1")))) return undefined;
  return normalize(path.replace(DOTS_WITH_PARAMETERS, "$1").replace(NESTING_PERCENT, "%25")).replace(
    NEEDS_ESCAPE,
    (byte) => `%${byte.charCodeAt(0).toString(16).toUpperCase().padStart(2, "0")}`,
  );
}
