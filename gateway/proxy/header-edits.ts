import type { HeaderEdits } from "../config/schema/http.ts";
import { compileFormat } from "../telemetry/envoy/format.ts";
import type { Exchange } from "./exchange.ts";
import { getHeader, type HeaderList, removeHeader, setHeader } from "./headers.ts";

export type HeaderEditor = (headers: HeaderList, exchange: Exchange) => void;

const ACTIONS = {
  set: setHeader,
  replace: (headers, name, value) =>
    getHeader(headers, name) === undefined || setHeader(headers, name, value),
  default: (headers, name, value) => getHeader(headers, name) !== undefined || headers.push(name, value),
  add: (headers, name, value) => headers.push(name, value),
} satisfies Record<string, (headers: HeaderList, name: string, value: string) => unknown>;

/** Edits in place: `remove` first, then the actions in the order above. */
export function headerEditor(edits: HeaderEdits): HeaderEditor {
  const steps = (edits.remove ?? []).map(
    (name): HeaderEditor =>
      (headers) =>
        removeHeader(headers, name),
  );
  for (const [action, write] of Object.entries(ACTIONS)) {
    for (const [name, values] of Object.entries(edits[action as keyof typeof ACTIONS] ?? {})) {
      for (const value of [values].flat()) {
        const fill = edits.format ? compileFormat(value) : undefined;
        steps.push((headers, exchange) => {
          const text = fill?.(exchange) ?? value;
          if (fill === undefined || text !== "") write(headers, name, text);
        });
      }
    }
  }
  return (headers, exchange) => {
    for (const step of steps) step(headers, exchange);
  };
}
