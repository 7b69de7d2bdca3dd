import { isIPv6 } from "node:net";
import type { Call } from "../../core/call.ts";
import type { MiddlewareRun } from "../../core/exchange.ts";
import { isSecretName, REDACTED, redactText } from "../../core/redact.ts";

/** What middleware finds in `c.env`. */
export interface MiddlewareBindings {
  readonly requestId: string;
  readonly route: string;
  /** The name that the route's `auth` has proved. */
  readonly caller: string | undefined;
  /** Path and query as the host will get them, before any rewrite. `c.req.url` is tidied. */
  readonly target: string;
  /** Adds an attribute to the request's log line and span. */
  annotate(name: string, value: string | number | boolean): void;
  /** As much of Node's request as `getConnInfo` reads. The address is the client's, seen through trusted proxies. */
  readonly incoming: {
    readonly socket: {
      readonly remoteAddress: string;
      readonly remotePort: number | undefined;
      readonly remoteFamily: "IPv4" | "IPv6";
    };
  };
}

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
