import { isIPv6 } from "node:net";
import type { Call } from "../../core/call.ts";
import type { MiddlewareRun } from "../../core/exchange.ts";
import { isSecretName, REDACTED, redactText } from "../../core/redact.ts";
import type { MiddlewareBindings } from "./bindings.ts";

const MAX_ATTRIBUTES = 32;
const MAX_TEXT = 256;

export function bindingsOf({ exchange, request }: Call, record: MiddlewareRun): MiddlewareBindings {
  const { id, route = "", principal, client, connection } = exchange;
  return {
    requestId: id,
    route,
    caller: principal,
    target: request.target,
    annotate(name, value) {
      const key = String(name).slice(0, MAX_TEXT);
      const known = record.attributes ?? {};
      if (!Object.hasOwn(known, key) && Object.keys(known).length >= MAX_ATTRIBUTES) return;
      const plain =
        typeof value === "number" || typeof value === "boolean"
          ? value
          : redactText(String(value), exchange).slice(0, MAX_TEXT);
      record.attributes = { ...known, [key]: isSecretName(key) ? REDACTED : plain };
    },
    incoming: {
      socket: {
        remoteAddress: client,
        remotePort: client === connection.peer ? connection.peerPort : undefined,
        remoteFamily: isIPv6(client) ? "IPv6" : "IPv4",
      },
    },
  };
}
