/** One line of a formatted access log, as text or as JSON. */
import type { Exchange } from "../../proxy/exchange.ts";
import { inert } from "../logs/terminal.ts";
import { compileFormat, type Destination, type Format, parseFormat } from "./format.ts";

export const DEFAULT_FORMAT =
  '[%START_TIME%] "%REQ(:METHOD)% %REQ(X-ENVOY-ORIGINAL-PATH?:PATH)% %PROTOCOL%" %RESPONSE_CODE% %RESPONSE_FLAGS% ' +
  "%BYTES_RECEIVED% %BYTES_SENT% %DURATION% %RESP(X-ENVOY-UPSTREAM-SERVICE-TIME)% " +
  '"%REQ(X-FORWARDED-FOR)%" "%REQ(USER-AGENT)%" "%REQ(X-REQUEST-ID)%" "%REQ(:AUTHORITY)%" "%UPSTREAM_HOST%"\n';

export interface LineSettings {
  readonly format?: string | undefined;
  readonly json?: unknown;
  /** Numbers stay numbers and absent facts are null, unless this is false. */
  readonly typed_json?: boolean | undefined;
}

/** A client's quote or control character must not forge a field or a line. */
const TEXT: Destination = {
  redact: true,
  absent: "-",
  escape: (value) => inert(value).replaceAll('"', "\\u0022"),
};

const JSON_STRING: Destination = { redact: true, absent: "-", escape: (value) => value };

function compileJson(shape: unknown, typed: boolean): (exchange: Exchange) => unknown {
  if (typeof shape === "string") {
    const [only, ...others] = parseFormat(shape, true);
    if (typed && typeof only === "function" && others.length === 0)
      return (exchange) => only(exchange) ?? null;
    return compileFormat(shape, JSON_STRING);
  }
  if (Array.isArray(shape)) {
    const items = shape.map((item) => compileJson(item, typed));
    return (exchange) => items.map((item) => item(exchange));
  }
  if (typeof shape !== "object" || shape === null) return () => shape;
  const fields = Object.entries(shape).map(([name, value]) => [name, compileJson(value, typed)] as const);
  return (exchange) => Object.fromEntries(fields.map(([name, field]) => [name, field(exchange)]));
}

/** The line always ends in a newline. Throws an error that names an unsupported command. */
export function compileLine({ format = DEFAULT_FORMAT, json, typed_json = true }: LineSettings): Format {
  if (json === undefined) return compileFormat(format.endsWith("\n") ? format : `${format}\n`, TEXT);
  const record = compileJson(json, typed_json);
  return (exchange) => `${JSON.stringify(record(exchange))}\n`;
}
