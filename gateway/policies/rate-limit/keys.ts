import { createHash } from "node:crypto";
import type { LimitKey } from "../../config/schema/rate-limit.ts";
import type { Call } from "../../core/call.ts";
import type { Exchange } from "../../core/exchange.ts";
import { getHeader } from "../../core/headers.ts";
import { headerValues } from "../../routing/fields.ts";

const MAX_KEY_LENGTH = 64;

/** Which bucket a call draws from. */
export function keyReader(by: LimitKey, literal: boolean): (call: Call) => string {
  if (by === "route") return () => "";
  if (by === "ip") return ({ exchange }) => network(exchange.client);
  if (by === "connection") return ({ exchange }) => String(exchange.connection.id);
  if (by === "caller")
    return ({ exchange }) => keyFor(exchange.principal && `=${exchange.principal}`, exchange);
  const name = by.slice("header:".length);
  return ({ exchange, request }) => {
    // The router has refused a request whose lines differ.
    const value = literal ? getHeader(request.headers, name) : headerValues(request.headers, name)[0];
    return keyFor(value, exchange);
  };
}

/** To give no value must not escape the limit. No value starts with a space. */
function keyFor(value: string | undefined, { client }: Exchange): string {
  if (!value) return ` ${network(client)}`;
  return value.length > MAX_KEY_LENGTH ? createHash("sha256").update(value).digest("base64") : value;
}

/** An IPv6 client owns a whole /64, and could otherwise take a new bucket for each request. */
function network(address: string): string {
  if (!address.includes(":")) return address;
  const [head = [], tail = []] = address.split("::").map((half) => half.split(":").filter(Boolean));
  const groups = [
    ...head,
    ...new Array<string>(Math.max(0, 8 - head.length - tail.length)).fill("0"),
    ...tail,
  ];
  return groups
    .slice(0, 4)
    .map((group) => Number.parseInt(group, 16).toString(16))
    .join(":");
}
