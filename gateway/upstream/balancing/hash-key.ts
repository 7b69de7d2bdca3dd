import type { HashBy, KeySource } from "../../config/schema/hash-by.ts";
import type { Call } from "../../core/call.ts";
import { getHeader } from "../../core/headers.ts";
import { hash } from "./ring.ts";

export interface KeyedCall extends Call {
  /** The values that the reply will give the client, which count as if it had sent them. */
  readonly newKeys?: ReadonlyMap<KeySource, string> | undefined;
}

/** Undefined if the request lacks the key, since all such requests would otherwise crowd one host. */
export function keyHash(hashBy: HashBy, call: KeyedCall): number | undefined {
  const by = typeof hashBy === "string" ? hashBy : hashBy.by;
  const key = keyOf(by, call) || call.newKeys?.get(by);
  return key ? hash(key) : undefined;
}

export function keyOf(by: KeySource, { exchange, request: { headers, target } }: Call): string | undefined {
  if (by === "none") return undefined;
  if (by === "ip") return exchange.client;
  const name = by.slice(by.indexOf(":") + 1);
  if (by.startsWith("header:")) return getHeader(headers, name);
  if (by.startsWith("cookie:")) return valueIn(getHeader(headers, "cookie")?.split(/[;,]\s*/) ?? [], name);
  const mark = target.includes("?") ? target.indexOf("?") : target.length;
  return by === "path" ? target.slice(0, mark) : valueIn(target.slice(mark + 1).split("&"), name);
}

function valueIn(pairs: readonly string[], name: string): string | undefined {
  return pairs.find((pair) => pair.startsWith(`${name}=`))?.slice(name.length + 1);
}
