import type { HashBy } from "../../config/schema/upstream.ts";
import type { Call } from "../../core/call.ts";
import { getHeader } from "../../core/headers.ts";
import { hash } from "./ring.ts";

/** Undefined if the request lacks the key, since all such requests would otherwise crowd one host. */
export function keyHash(by: HashBy, call: Call): number | undefined {
  const key = keyOf(by, call);
  return key ? hash(key) : undefined;
}

function keyOf(by: HashBy, { exchange, request: { headers, target } }: Call): string | undefined {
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
