/** Envoy's `%COMMAND(argument):length%` format strings, as a view of the exchange. */

import type { Format } from "../../core/format.ts";
import { COMMANDS, type Reader } from "./commands.ts";

/** Where the text is going. */
export interface Destination {
  readonly redact: boolean;
  /** Stands in for a fact that the exchange lacks. */
  readonly absent: string;
  /** Keeps a value from breaking out of its place. */
  escape(value: string): string;
}

const HEADER_VALUE: Destination = {
  redact: false,
  absent: "",
  escape: (value) => value.replace(/[^\t\x20-\x7e\x80-\xff]/g, " "),
};

const COMMAND = /%(?:%|([A-Z\d_]+)(?:\(([^)]*)\))?(?::(\d+))?%)?/g;

/** Literal text and readers, in order. Throws an error that names what it cannot do. */
export function parseFormat(template: string, redact: boolean): (string | Reader)[] {
  const parts: (string | Reader)[] = [];
  let position = 0;
  for (const { 0: whole, 1: name, 2: argument, 3: length, index } of template.matchAll(COMMAND)) {
    if (whole === "%")
      throw new Error(`the % at character ${index + 1} starts no command; write %% for a percent sign`);
    parts.push(template.slice(position, index));
    parts.push(name === undefined ? "%" : truncated(reader(name, argument ?? "", redact), length));
    position = index + whole.length;
  }
  return [...parts, template.slice(position)].filter((part) => part !== "");
}

function reader(name: string, argument: string, redact: boolean): Reader {
  const command = COMMANDS[name];
  if (command === undefined) throw new Error(`the command %${name}% is not supported`);
  try {
    return command(argument, redact);
  } catch (error) {
    throw new Error(`in %${name}(${argument})%, ${(error as Error).message}`);
  }
}

function truncated(read: Reader, length: string | undefined): Reader {
  if (length === undefined) return read;
  return (exchange) => {
    const value = read(exchange);
    return typeof value === "string" ? value.slice(0, Number(length)) : value;
  };
}

/** For a header value, unless told otherwise. Throws an error that names what it cannot do. */
export function compileFormat(
  template: string,
  { redact, absent, escape: inert }: Destination = HEADER_VALUE,
): Format {
  const parts = parseFormat(template, redact);
  return (exchange) => {
    let text = "";
    for (const part of parts)
      text += typeof part === "string" ? part : inert(String(part(exchange) ?? absent));
    return text;
  };
}
