/** The request behind an example, and a curl line that repeats it. */
import { isUtf8 } from "node:buffer";
import type { Exchange } from "../../../core/exchange.ts";
import { endToEnd, getHeader, headerPairs } from "../../../core/headers.ts";
import { REDACTED, redactHeader, redactTarget } from "../../../core/redact.ts";
import { traceIdOf } from "../../../core/trace-context.ts";
import { Incomparable, MAX_QUOTED_BODY } from "../comparison.ts";
import { parseJson } from "../json/parse.ts";
import type { Rules } from "../json/rules.ts";
import type { Work } from "../work.ts";
import { type Redactor, shorten } from "./redactor.ts";
import type { ExampleRequest } from "./tally.ts";

const MAX_TARGET = 2048;
const MAX_HEADER_TEXT = 2048;
/** curl writes the first two itself, and a repeat is a new request. */
const NOT_REPEATED = /^(host|content-length|expect|x-request-id|traceparent|tracestate)$/i;

export interface Original {
  readonly exchange: Exchange;
  /** `not_kept` stands for one too large to quote. */
  readonly body: Buffer | "not_kept" | undefined;
}

export function* exampleRequestOf(
  { exchange, body }: Original,
  rules: Rules,
  redactor: Redactor,
): Work<ExampleRequest> {
  const { method, scheme, authority, headers } = exchange;
  const redacted = redactTarget(exchange.target.slice(0, 2 * MAX_TARGET)).replace(/[^/?&;=]+/g, (part) =>
    redactor.isCredential(part) ? REDACTED : part,
  );
  const target = shorten(printable(redacted), MAX_TARGET);
  const words = ["curl"];
  if (method === "HEAD") words.push("--head");
  else if (method !== "GET" || body !== undefined) words.push("-X", method);
  if (/[[\]{}]/.test(target)) words.push("--globoff");
  if (/\/\.\.?(\/|\?|$)/.test(target)) words.push("--path-as-is");
  if (getHeader(headers, "accept-encoding") !== undefined) words.push("--compressed");
  words.push(`${scheme}://${authority || `localhost:${exchange.connection.localPort}`}${target}`);

  let room = MAX_HEADER_TEXT;
  for (const [name, value] of headerPairs(endToEnd(headers))) {
    if (NOT_REPEATED.test(name) || name.length + value.length > room) continue;
    const shown = redactor.isCredential(value) ? REDACTED : printable(redactHeader(name, value));
    words.push("-H", value === "" ? `${name};` : `${name}: ${shown}`);
    room -= name.length + shown.length;
  }
  if (body !== undefined) {
    const text = body === "not_kept" ? undefined : yield* quotable(body, rules, redactor);
    words.push(...(text === undefined ? ["--data-binary", "@body"] : ["--data-raw", text]));
  }
  return {
    time: new Date(exchange.time).toISOString(),
    request_id: shorten(printable(exchange.id)),
    trace_id: traceIdOf(exchange) ?? null,
    method,
    target,
    curl: words.map(shellWord).join(" "),
  };
}

/** Only JSON is quoted, because only there can secrets be found by name and by path. */
function* quotable(body: Buffer, rules: Rules, redactor: Redactor): Work<string | undefined> {
  if (body.length === 0) return "";
  try {
    const json = isUtf8(body) ? yield* parseJson(body.toString()) : undefined;
    const text = json === undefined ? undefined : redactor.showJson(json, rules, false, 2 * MAX_QUOTED_BODY);
    return text?.endsWith("…") ? undefined : text;
  } catch (error) {
    if (error instanceof Incomparable) return undefined;
    throw error;
  }
}

/** Text from the wire holds one byte per character. */
function printable(text: string): string {
  return text.replace(
    /[^ -~]/g,
    (byte) => `%${byte.charCodeAt(0).toString(16).toUpperCase().padStart(2, "0")}`,
  );
}

/** Inside single quotes a POSIX shell expands nothing. */
function shellWord(word: string): string {
  return /^[\w@:/.-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
}
