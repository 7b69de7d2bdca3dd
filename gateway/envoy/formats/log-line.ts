/** One line of a formatted access log, as text or as JSON. */

import { inert } from "../../core/escape.ts";
import type { Exchange } from "../../core/exchange.ts";
import type { Format } from "../../core/format.ts";
import { compileFormat, type Destination, parseFormat } from "./format.ts";

const DEFAULT_FORMAT =
  '[%START_TIME%] "%REQ(:METHOD)% %REQ(X-ENVOY-ORIGINAL-PATH?:PATH)% %PROTOCOL%" %RESPONSE_CODE% %RESPONSE_FLAGS% ' +
  "%BYTES_RECEIVED% %BYTES_SENT% %DURATION% %RESP(X-ENVOY-UPSTREAM-SERVICE-TIME)% " +
  '"%REQ(X-FORWARDED-FOR)%" "%REQ(USER-AGENT)%" "%REQ(X-REQUEST-ID)%" "%REQ(:AUTHORITY)%" "%UPSTREAM_HOST%"\n';

export interface LineSettings {
  readonly format?: string | undefined;
  /** A lone command keeps its type: a number stays a number, and an absent fact is null. */
  readonly json?: unknown;
  readonly omit_empty?: boolean | undefined;
}

/** A client's quote or control character must not forge a field or a line. */
const TEXT: Destination = {
  redact: true,
  absent: "-",
  escape: (value) => inert(value).replaceAll('"', "\\u0022"),
};

const JSON_STRING: Destination = { redact: true, absent: "-", escape: (value) => value };

function compileJson(shape: unknown, omits: boolean): (exchange: Exchange) => unknown {
  const isKept = (value: unknown): boolean => !omits || value !== null;
  if (typeof shape === "string") {
    const [only, ...others] = parseFormat(shape, true);
    if (typeof only === "function" && others.length === 0) return (exchange) => only(exchange) ?? null;
    return compileFormat(shape, omits ? { ...JSON_STRING, absent: "" } : JSON_STRING);
  }
  if (Array.isArray(shape)) {
    const items = shape.map((item) => compileJson(item, omits));
    return (exchange) => items.map((item) => item(exchange)).filter(isKept);
  }
  if (typeof shape !== "object" || shape === null) return () => shape;
  const fields = Object.entries(shape).map(([name, value]) => [name, compileJson(value, omits)] as const);
  return (exchange) => {
    const entries = fields
      .map(([name, field]) => [name, field(exchange)])
      .filter(([, value]) => isKept(value));
    return omits && entries.length === 0 ? null : Object.fromEntries(entries);
  };
}

/** The line always ends in a newline. Throws an error that names an unsupported command. */
export function compileLine({ format = DEFAULT_FORMAT, json, omit_empty = false }: LineSettings): Format {
  if (json === undefined)
    return compileFormat(
      format.endsWith("\n") ? format : `${format}\n`,
      omit_empty ? { ...TEXT, absent: "" } : TEXT,
    );
  const record = compileJson(json, omit_empty);
  return (exchange) => `${JSON.stringify(record(exchange) ?? {})}\n`;
}
