import type { HeaderEdits } from "../config/schema/http.ts";
import type { Exchange } from "../core/exchange.ts";
import type { FormatCompiler } from "../core/format.ts";
import { getHeader, type HeaderList, headerLines, removeHeader, setHeader } from "../core/headers.ts";

export type HeaderEditor = (headers: HeaderList, exchange: Exchange) => void;

const ACTIONS = {
  set: setHeader,
  replace: (headers, name, value) =>
    getHeader(headers, name) === undefined || setHeader(headers, name, value),
  default: (headers, name, value) => getHeader(headers, name) !== undefined || headers.push(name, value),
  add: (headers, name, value) => headers.push(name, value),
} satisfies Record<string, (headers: HeaderList, name: string, value: string) => unknown>;

function addToLine(headers: HeaderList, name: string, value: string): void {
  setHeader(headers, name, [...headerLines(headers, name), value].join(","));
}

export interface EditOptions {
  readonly compileFormat: FormatCompiler;
  /** What is added to one of these headers joins its line. */
  readonly oneLine?: readonly string[];
}

/** Edits in place: `remove` first, then the actions in the order above. Formats see none of the writes. */
export function headerEditor(edits: HeaderEdits, { compileFormat, oneLine = [] }: EditOptions): HeaderEditor {
  const writes = Object.entries(ACTIONS).flatMap(([action, write]) =>
    Object.entries(edits[action as keyof typeof ACTIONS] ?? {}).flatMap(([name, values]) =>
      [values].flat().map((value) => ({
        write: action === "add" && oneLine.includes(name) ? addToLine : write,
        name,
        value,
      })),
    ),
  );
  const formats = edits.format ? writes.map(({ value }) => compileFormat(value)) : undefined;
  return (headers, exchange) => {
    for (const name of edits.remove ?? []) removeHeader(headers, name);
    const filled = formats?.map((fill) => fill(exchange));
    for (const [index, { write, name, value }] of writes.entries()) {
      const text = filled?.[index];
      if (text !== "") write(headers, name, text ?? value);
    }
  };
}
